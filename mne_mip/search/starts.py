"""Partitions from which a local search sets out."""

from collections.abc import Iterator

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.linalg import eigh
from scipy.spatial.distance import squareform

from mne_mip._utils.types import Floats, Ints
from mne_mip.search.problem import renumber


def informed_starts(similarity: Floats, k: int) -> Iterator[Ints]:
    """Ward's clustering of the channels, and of their spectral embedding."""
    distance = np.sqrt(squareform(1 - similarity, checks=False).clip(min=0))
    yield _cut(linkage(distance, "ward"), k)

    n = len(similarity)
    affinity = similarity**2 + 1e-12
    np.fill_diagonal(affinity, 0.0)
    scale = 1 / np.sqrt(affinity.sum(axis=1, keepdims=True))
    _, vectors = eigh(affinity * scale * scale.T, driver="evd")
    embedding = vectors[:, n - k :] * scale
    yield _cut(linkage(embedding, "ward"), k)


def random_start(similarity: Floats, k: int, rng: np.random.Generator) -> Ints:
    """Each channel joins the most similar of k channels drawn at random."""
    seeds = rng.choice(len(similarity), k, replace=False)
    labels = similarity[seeds].argmax(axis=0)
    labels[seeds] = np.arange(k)
    return labels


def shaken(labels: Ints, similarity: Floats, rng: np.random.Generator) -> Ints:
    """Dissolve one group into the others, and grow it afresh around some other channel.

    Single moves rarely do this, since they would have to pass through many poor partitions.
    """
    n, k = len(labels), labels.max() + 1
    labels, group = labels.copy(), rng.integers(k)
    leaving, staying = np.flatnonzero(labels == group), np.flatnonzero(labels != group)
    labels[leaving] = labels[staying[similarity[np.ix_(leaving, staying)].argmax(axis=1)]]
    size = rng.integers(1, max(1, 3 * n // (2 * k)) + 1)
    labels[np.argsort(-similarity[rng.integers(n)], kind="stable")[:size]] = group
    return labels


def _cut(merges: Floats, k: int) -> Ints:
    """The k clusters left by the first merges of a linkage matrix."""
    n = len(merges) + 1
    roots = np.arange(2 * n - k)
    for step in reversed(range(n - k)):
        roots[merges[step, :2].astype(int)] = roots[n + step]
    return renumber(roots[:n])
