"""What a search may ask of a model whose loss has one term for each group."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np

from mne_mip._utils.labels import members
from mne_mip._utils.types import Bools, Floats, Ints
from mne_mip.information.model import Model

# A channel that shares fewer bits than this with the rest shares only rounding error.
_NO_INFORMATION = 1e-12


class Layers(NamedTuple):
    """H(A) as the weighted sum, over some matrices, of log2 det(the block of A) / 2.

    A channel owns `width` neighbouring variables. The compiled searches work on this form.
    """

    matrices: Floats  # (n_layers, n_variables, n_variables)
    weights: Floats
    width: int


def variables(channels: Ints, width: int) -> Ints:
    """The variables that some channels own."""
    if width == 1:
        return channels
    return (width * channels[:, np.newaxis] + np.arange(width)).ravel()


class Entropy(Model):
    """The joint entropy H of any set of channels, in bits. The loss is sum H(group) - H(all).

    H may be off by a constant for each channel, since those cancel in every loss. A new entropy
    needs only `chain` and `restrict`; it may answer the other questions faster than they do here.
    """

    is_additive = True
    is_submodular = True

    @abstractmethod
    def chain(self, channels: Ints) -> Floats:
        """H(each channel | those before it). Over all channels, this takes the work `cost`."""

    @property
    def layers(self) -> Layers | None:
        """H as determinants, if it can be written so."""
        return None

    @property
    def inverse_layers(self) -> Layers | None:
        """H(all but A) - H(all) in the same form: the matrices are the inverses."""
        return None

    @property
    def rounding(self) -> float:
        """About how many bits of an entropy may be rounding error."""
        return 1e-15

    def joining(self, given: Ints, groups: Sequence[Ints]) -> Floats:
        """H(group | given), for each group."""
        return np.array([self.chain(np.r_[given, group])[len(given) :].sum() for group in groups])

    def flips(self, inside: Bools) -> Floats:
        """For each channel, the change in H(inside) if it alone joined or left the set."""
        flipped = inside ^ np.eye(self.n_channels, dtype=bool)
        entropies = np.array([self(np.flatnonzero(chosen)) for chosen in flipped])
        return entropies - self(np.flatnonzero(inside))

    def subsets(self, n_free: int, fixed: Ints) -> Floats:
        """H(fixed + A) for each subset A of the first `n_free` channels, indexed by bit mask."""
        bits = np.arange(2**n_free)[:, np.newaxis] >> np.arange(n_free) & 1
        return np.array([self(np.r_[fixed, np.flatnonzero(chosen)]) for chosen in bits])

    def attachments(self, order: Ints) -> Floats | None:
        """At [i, j], I(order[i]; order[: j + 1]) for j < i; or None if that table is costly."""
        return None

    def similarity(self) -> Floats:
        """The correlation at which two Gaussian channels would share as much information."""
        alone = np.eye(self.n_channels, dtype=bool)
        shared = np.array([self.marginals - self.flips(channel) for channel in alone])
        return np.where(alone, 1.0, np.sqrt(1 - np.exp2(-(shared + shared.T).clip(min=0))))

    def step_cost(self, n_given: int) -> float:
        """The work of a `chain` that differs from the last one only in its final channel."""
        return self.cost

    def fork(self) -> Self:
        """The same model, with its own memory of the last `chain` if it keeps one."""
        return self

    def __call__(self, channels: Ints) -> float:
        """H(channels)."""
        return float(self.chain(channels).sum())

    def losses(self, partitions: Ints) -> Floats:
        sums = np.array([sum(map(self, members(labels))) for labels in partitions])
        return np.maximum(sums - self.total, 0.0)

    @cached_property
    def total(self) -> float:
        """H of all channels."""
        return self(np.arange(self.n_channels))

    @cached_property
    def marginals(self) -> Floats:
        """H of each channel."""
        return self.flips(np.zeros(self.n_channels, dtype=bool))

    @cached_property
    def singles(self) -> Floats:
        """I(channel; all the others), for each channel."""
        shared = self.marginals + self.flips(np.ones(self.n_channels, dtype=bool))
        return np.where(shared > _NO_INFORMATION, shared, 0.0)

    @cached_property
    def volumes(self) -> Floats:
        """`singles` as divisors: one that is lost in the rounding of the cuts counts as 0."""
        return np.where(self.singles > 100 * self.rounding, self.singles, 0.0)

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


def as_entropy(model: Model) -> Entropy:
    """A model, for the searches that need one term for each group."""
    assert model.is_additive
    return cast(Entropy, model)
