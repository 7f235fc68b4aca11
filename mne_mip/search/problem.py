"""What a search is asked, and what it answers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mne_mip._utils.types import Floats, Ints
from mne_mip.information.entropy import Entropy

RELATIVE_TOLERANCE = 1e-9
ABSOLUTE_TOLERANCE = 1e-12


def to_beat(value: float) -> float:
    """What a partition must score below to count as better than `value`, and not as a tie."""
    return value * (1 - RELATIVE_TOLERANCE) - ABSOLUTE_TOLERANCE


def members(labels: Ints) -> list[Ints]:
    """The channels of each group."""
    return [np.flatnonzero(labels == group) for group in range(labels.max() + 1)]


def renumber(labels: np.ndarray) -> Ints:
    """Number groups from 0, in order of first appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def total_correlation(entropy: Entropy, labels: Ints) -> float:
    """The information loss: the sum of the groups' entropies, less the entropy of the whole."""
    return max(sum(map(entropy, members(labels))) - entropy.total, 0.0)


def shares(cuts: Floats, volumes: Floats) -> Floats:
    """Each group's term of the normalized loss.

    A group with no volume shares nothing with anything, itself included. It is no region, so
    like a lone channel it scores 1, the worst.
    """
    return np.divide(cuts, volumes, out=np.ones_like(cuts), where=volumes > 0).clip(0, 1)


def group_volumes(entropy: Entropy, labels: Ints) -> Floats:
    """For each group, the sum over its channels of I(channel; all the others)."""
    return np.bincount(labels, entropy.volumes).astype(np.float64)


def normalized_loss(entropy: Entropy, labels: Ints) -> float:
    """The sum, over groups, of the share of a group's information that crosses its border."""
    cuts = np.array([entropy.cut(group) for group in members(labels)])
    return float(shares(cuts, group_volumes(entropy, labels)).sum())


@dataclass(frozen=True)
class Problem:
    """Divide the channels into `k` groups of at least `min_size`, at the least loss."""

    entropy: Entropy
    k: int = 2
    normalized: bool = False
    min_size: int = 1

    @property
    def n_channels(self) -> int:
        return self.entropy.n_channels

    @property
    def seeks_regions(self) -> bool:
        """Whether this departs from the paper's problem, so that a proof is the exception."""
        return self.normalized or self.min_size > 1

    def value(self, labels: Ints) -> float:
        """The objective of a partition, computed afresh."""
        return (normalized_loss if self.normalized else total_correlation)(self.entropy, labels)


class Solution(NamedTuple):
    """A partition, its objective, and a proven bound on the optimum."""

    labels: Ints
    value: float
    lower_bound: float
    is_exact: bool
    was_cut_short: bool = False  # the budget ran out where more was due: a proof, or a solver

    @classmethod
    def proven(cls, labels: Ints, value: float) -> "Solution":
        return cls(labels, value, value, True)
