"""What a search is asked, and what it answers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mne_mip._utils.labels import even_sizes, members
from mne_mip._utils.types import Floats, Ints
from mne_mip.information.entropy import Entropy, as_entropy
from mne_mip.information.model import Model

RELATIVE_TOLERANCE = 1e-9
ABSOLUTE_TOLERANCE = 1e-12


def to_beat(value: float) -> float:
    """What a partition must score below to count as better than `value`, and not as a tie."""
    return value * (1 - RELATIVE_TOLERANCE) - ABSOLUTE_TOLERANCE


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


@dataclass(frozen=True, eq=False)
class Problem:
    """Divide the channels into `k` groups of at least `min_size`, at the least loss.

    With a `penalty`, the objective also has penalty[size] for each group, less that of the whole.
    The table must be convex and begin with 0, so that even sizes pay least. Searches minimise
    `value`, the excess over that least payment, which is never negative.
    """

    model: Model
    k: int = 2
    normalized: bool = False
    min_size: int = 1
    penalty: Floats | None = None

    @property
    def entropy(self) -> Entropy:
        return as_entropy(self.model)

    @property
    def n_channels(self) -> int:
        return self.model.n_channels

    @property
    def seeks_regions(self) -> bool:
        """Whether this departs from the paper's problem, so that a proof is the exception."""
        return self.normalized or self.min_size > 1 or self.penalty is not None

    @cached_property
    def size_terms(self) -> Floats:
        """What a group of each size adds to `value`."""
        n = self.n_channels
        if self.penalty is None:
            return np.zeros(n + 1)
        return self.penalty[: n + 1] - self.penalty[even_sizes(n, self.k)].mean()

    @property
    def offset(self) -> float:
        """The objective, less `value`."""
        n = self.n_channels
        return 0.0 if self.penalty is None else -self.k * self.size_terms[0] - self.penalty[n]

    def forked(self) -> "Problem":
        """The same problem, for another thread."""
        return replace(self, model=self.entropy.fork())

    def value(self, labels: Ints) -> float:
        """What the searches minimise, computed afresh."""
        if self.normalized:
            return normalized_loss(self.entropy, labels)
        return self.model.loss(labels) + max(float(self.size_terms[np.bincount(labels)].sum()), 0.0)

    def objective(self, labels: Ints) -> float:
        """The objective of a partition into any number of groups."""
        if self.penalty is None:
            return self.value(labels)
        paid = self.penalty[np.bincount(labels)].sum() - self.penalty[self.n_channels]
        return self.model.loss(labels) + float(paid)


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
