"""Seeded covariance matrices, each awkward for a different shortcut of the search."""

import numpy as np

N_SAMPLES = 10_000


def noise(n, rng):
    """Independent channels: every cut is made of sampling error."""
    return np.cov(rng.standard_normal((N_SAMPLES, n)).T)


def modules(n, rng):
    """Four interleaved modules with faint links between them, so the best cut is a whole module."""
    membership = rng.permutation(n) % 4
    links = rng.random((n, n))
    links[np.not_equal.outer(membership, membership)] *= 0.3 / n
    return _markov_field(links)


def chain(n, rng):
    """Each channel adds its own noise to a share of the one before."""
    signals = rng.standard_normal((N_SAMPLES, n)).T.copy()
    for previous, share in enumerate(rng.uniform(0.4, 0.9, n - 1)):
        signals[previous + 1] += share * signals[previous]
    return np.cov(signals)


def sensors(n, rng):
    """Sensors on a square, each a mixture of the sources near it, with a little noise."""
    places = rng.random((4 * n, 2)) @ [1, 1j]
    lead_field = 1 / (np.abs(np.subtract.outer(places[:n], places[n:])) ** 2 + 0.01)
    signals = lead_field @ rng.standard_normal((N_SAMPLES, 3 * n)).T
    signals /= signals.std(axis=1, keepdims=True)
    return np.cov(signals + rng.normal(scale=0.1, size=(N_SAMPLES, n)).T)


def ring(n, rng):
    """A loop of almost equal links. Every arc is almost the best cut: the worst case."""
    return _markov_field(np.roll(np.diag(rng.uniform(0.95, 1.05, n)), 1, axis=1))


def _markov_field(links):
    """The covariance whose inverse is the graph's Laplacian, with its diagonal raised by 20%."""
    adjacency = np.triu(links + links.T, 1)
    adjacency += adjacency.T
    return np.linalg.inv(1.2 * np.diag(adjacency.sum(axis=0)) - adjacency)


FAMILIES = {"noise": noise, "modules": modules, "chain": chain, "sensors": sensors, "ring": ring}
