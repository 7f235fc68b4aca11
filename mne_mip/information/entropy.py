"""What a search may ask of an information model."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

from mne_mip._utils.types import Bools, Floats, Ints

# A channel that shares fewer bits than this with the rest shares only rounding error.
_NO_INFORMATION = 1e-12


class Entropy(ABC):
    """The joint entropy H of any set of channels, in bits.

    H may be off by a constant for each channel, since those cancel in every loss.

    Attributes
    ----------
    n_channels : int
    cost : float
        The work of one `chain` over all channels, in the units of a search budget.
    """

    n_channels: int
    cost: float

    @abstractmethod
    def chain(self, channels: Ints) -> Floats:
        """H(each channel | those before it)."""

    @abstractmethod
    def flips(self, inside: Bools) -> Floats:
        """For each channel, the change in H(inside) if it alone joined or left the set."""

    @abstractmethod
    def subsets(self, n_free: int, fixed: Ints) -> Floats:
        """H(fixed + A) for each subset A of the first `n_free` channels, indexed by bit mask."""

    @abstractmethod
    def similarity(self) -> Floats:
        """The dependence of each pair, from 0 to 1, on the scale of an absolute correlation."""

    @abstractmethod
    def restrict(self, channels: Ints) -> Self:
        """The model of these channels alone, numbered in the order given."""

    @abstractmethod
    def step_cost(self, n_given: int) -> float:
        """The work of a `chain` that differs from the last one only in its final channel."""

    def fork(self) -> Self:
        """The same model, with its own memory of the last `chain` if it keeps one."""
        return self

    def __call__(self, channels: Ints) -> float:
        """H(channels)."""
        return float(self.chain(channels).sum())

    @cached_property
    def total(self) -> float:
        """H of all channels."""
        return self(np.arange(self.n_channels))

    @cached_property
    def marginals(self) -> Floats:
        """H of each channel."""
        return self.flips(np.zeros(self.n_channels, dtype=bool))

    @cached_property
    def volumes(self) -> Floats:
        """I(channel; all the others), for each channel."""
        shared = self.marginals + self.flips(np.ones(self.n_channels, dtype=bool))
        return np.where(shared > _NO_INFORMATION, shared, 0.0)

    def complement(self, channels: Ints) -> Ints:
        """All the other channels."""
        return np.delete(np.arange(self.n_channels), channels)

    def cut(self, channels: Ints) -> float:
        """I(channels; all the others)."""
        return max(self(channels) + self(self.complement(channels)) - self.total, 0.0)

    def prefix_cuts(self, order: Ints) -> Floats:
        """The cut after each channel of an order of all channels.

        Moving x across adds H(x | those before it) - H(x | those after it).
        """
        return np.cumsum(self.chain(order) - self.chain(order[::-1])[::-1])
