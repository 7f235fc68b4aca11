"""What any search may ask of a fitted model."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from mne_mip._utils.types import Floats, Ints


class Model(ABC):
    """A measure of what a partition of the channels loses, in bits.

    Attributes
    ----------
    n_channels : int
    cost : float
        The work of one `loss`, in the units of a search budget.
    is_additive : bool
        Whether the loss has one term for each group. Such a model is an `Entropy`.
    is_submodular : bool
        Whether that term is submodular. Every proof but exhaustion rests on this.
    """

    n_channels: int
    cost: float
    is_additive = False
    is_submodular = False

    @abstractmethod
    def losses(self, partitions: Ints) -> Floats:
        """The loss of each row of labels."""

    @abstractmethod
    def similarity(self) -> Floats:
        """The dependence of each pair, from 0 to 1, on the scale of an absolute correlation."""

    @abstractmethod
    def restrict(self, channels: Ints) -> Self:
        """The model of these channels alone, numbered in the order given."""

    def links(self) -> Floats:
        """The same for what each pair shares beyond the other channels, if the model can tell."""
        return self.similarity()

    def rough(self) -> Self:
        """A quicker and less precise twin, if there is one, for a search to find its way by."""
        return self

    def loss(self, labels: Ints) -> float:
        """The loss of one partition."""
        return float(self.losses(labels[np.newaxis])[0])
