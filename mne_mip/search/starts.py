"""Partitions from which a local search sets out."""

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.linalg import eigh
from scipy.spatial.distance import squareform

from mne_mip._utils.labels import renumber
from mne_mip._utils.types import Floats, Ints
from mne_mip.search.problem import Problem

Generator = np.random.Generator


class Starts:
    """Ways to begin, from how alike the channels are and from their direct links."""

    def __init__(self, problem: Problem) -> None:
        self._k, self._min_size = problem.k, problem.min_size
        self._similarity = problem.model.similarity()
        self._embedding = _embedding(problem.model.links(), 2 * problem.k)

    def informed(self) -> list[Ints]:
        """Ward's clustering of two spectral embeddings, and of the channels themselves."""
        k, distance = self._k, np.sqrt(squareform(1 - self._similarity, checks=False).clip(min=0))
        points = self._embedding[:, :k], _embedding(self._similarity, k), distance
        return [_cut(linkage(one, "ward"), k) for one in points]

    def stretched(self, rng: Generator) -> Ints:
        """Ward's clustering of the links' embedding, with its axes stretched at random."""
        points = self._some_axes(rng)
        return _cut(linkage(points * rng.uniform(0.3, 1, points.shape[1]), "ward"), self._k)

    def seeded(self, rng: Generator) -> Ints:
        """Each channel joins the nearest of k that are drawn to lie far apart."""
        points = self._some_axes(rng)
        distances, odds = [], np.ones(len(points))
        for _ in range(self._k):
            seed = odds.cumsum().searchsorted(rng.random() * odds.sum())
            distances.append(((points - points[seed]) ** 2).sum(axis=1))
            odds = np.minimum(odds, distances[-1]) if len(distances) > 1 else distances[0]
        return np.argmin(distances, axis=0)

    def shaken(self, labels: Ints, rng: Generator) -> Ints:
        """Dissolve one group into the others, and grow it afresh around some other channel.

        Single moves rarely do this, since they would have to pass through many poor partitions.
        """
        n, group = len(labels), rng.integers(self._k)
        labels = self._dissolved(labels, labels == group)
        size = rng.integers(1, max(1, 3 * n // (2 * self._k)) + 1)
        labels[np.argsort(-self._similarity[rng.integers(n)], kind="stable")[:size]] = group
        return labels

    def grafted(self, labels: Ints, donor: Ints, rng: Generator) -> Ints:
        """Take over some groups of another partition, and dissolve those that they eat into."""
        k = self._k
        shared = np.bincount(donor * k + labels, minlength=k * k).reshape(k, k)
        is_whole = (shared == shared.sum(axis=0)) & (shared == shared.sum(axis=1, keepdims=True))
        novel = rng.permutation(np.flatnonzero(~is_whole.any(axis=1)))
        if len(novel) == 0:
            return self.seeded(rng)
        novel = novel[: rng.integers(1, max(len(novel) // 2, 1) + 1)]
        eaten = shared[novel].sum(axis=0) / shared.sum(axis=0) + rng.uniform(0, 0.7, k)
        taken, gone = np.zeros((2, k), dtype=bool)
        taken[novel], gone[np.argsort(-eaten)[: len(novel)]] = True, True
        mixed = np.where(taken[donor], k + donor, labels)
        return renumber(self._dissolved(mixed, gone[labels] & ~taken[donor]))

    def feasible(self, labels: Ints) -> Ints:
        """Fill each group that is too small with the most similar channels that others spare."""
        labels, sizes = labels.copy(), np.bincount(labels, minlength=self._k)
        for group in np.flatnonzero(sizes < self._min_size):
            pull = self._similarity[labels == group].sum(axis=0)
            while sizes[group] < self._min_size:
                channel = np.where(sizes[labels] > self._min_size, pull, -1).argmax()
                sizes[labels[channel]] -= 1
                sizes[group] += 1
                labels[channel] = group
                pull += self._similarity[channel]
        return labels

    def _some_axes(self, rng: Generator) -> Floats:
        return self._embedding[:, : self._k + rng.integers(self._k + 1)]

    def _dissolved(self, labels: Ints, leaving: np.ndarray) -> Ints:
        labels, staying = labels.copy(), np.flatnonzero(~leaving)
        labels[leaving] = labels[staying[self._similarity[leaving][:, staying].argmax(axis=1)]]
        return labels


def _embedding(similarity: Floats, n_axes: int) -> Floats:
    """The leading axes of a random walk between the channels."""
    n, affinity = len(similarity), similarity**2 + 1e-12
    np.fill_diagonal(affinity, 0.0)
    scale = 1 / np.sqrt(affinity.sum(axis=1, keepdims=True))
    _, vectors = eigh(affinity * scale * scale.T, driver="evd")
    return vectors[:, ::-1][:, : min(n_axes, n)] * scale


def _cut(merges: Floats, k: int) -> Ints:
    """The k clusters left by the first merges of a linkage matrix."""
    n = len(merges) + 1
    roots = np.arange(2 * n - k)
    for step in reversed(range(n - k)):
        roots[merges[step, :2].astype(int)] = roots[n + step]
    return renumber(roots[:n])
