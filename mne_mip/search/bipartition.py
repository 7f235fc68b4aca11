"""The minimum information bipartition: Queyranne's algorithm on an entropy.

Queyranne's inequality holds for any submodular function, symmetric or not. Applied to H itself,
it makes the attachment of a group y to the channels W before it simply I(W; y). That needs one
factorisation for each ordering, and never the entropy of a complement.
"""

from collections.abc import Sequence

import numpy as np

from mne_mip._utils.types import Floats, Ints
from mne_mip.information.discrete import DiscreteEntropy
from mne_mip.information.entropy import Entropy
from mne_mip.information.gaussian import GaussianEntropy
from mne_mip.search.budget import Budget
from mne_mip.search.pivoting import pivot_order
from mne_mip.search.problem import Solution, to_beat
from mne_mip.search.queyranne import CutSystem, greedy_order, minimum_cut


def bipartition(entropy: Entropy, budget: Budget) -> Solution:
    """Split the channels in two with the least mutual information."""
    cut = minimum_cut(cuts_of(entropy), budget)
    labels = np.zeros(entropy.n_channels, dtype=np.int64)
    labels[cut.side] = 1
    return Solution(labels, max(cut.value, 0.0), max(cut.lower_bound, 0.0), cut.is_exact)


def cuts_of(entropy: Entropy) -> CutSystem:
    """The mutual information across each cut, with the model's own way to order groups."""
    if isinstance(entropy, GaussianEntropy):
        return _GaussianCuts(entropy)
    assert isinstance(entropy, DiscreteEntropy)
    return _DiscreteCuts(entropy)


class _EntropyCuts:
    to_beat = staticmethod(to_beat)

    def __init__(self, entropy: Entropy, cost: float) -> None:
        self.singles, self.cut, self.cost = entropy.volumes, entropy.cut, cost
        self._prefix_cuts = entropy.prefix_cuts

    def prefix_cuts(self, groups: list[Ints]) -> Floats:
        ends = np.cumsum([len(group) for group in groups[:-1]])
        return self._prefix_cuts(np.concatenate(groups))[ends - 1]


class _GaussianCuts(_EntropyCuts):
    def __init__(self, entropy: GaussianEntropy) -> None:
        super().__init__(entropy, cost=5 * entropy.cost)
        self._correlation = entropy.correlation

    def order(self, groups: list[Ints], cap: float) -> tuple[Ints, Floats]:
        largest = int(np.argmax([len(group) for group in groups]))
        order, keys = pivot_order(
            self._correlation, groups, np.ones(len(groups)), largest, floor=2 ** (-2 * cap)
        )
        return order, -np.log2(keys) / 2


class _DiscreteCuts(_EntropyCuts):
    def __init__(self, entropy: DiscreteEntropy) -> None:
        super().__init__(entropy, cost=entropy.n_channels * entropy.cost / 2)
        self._entropy = entropy

    def order(self, groups: list[Ints], cap: float) -> tuple[Ints, Floats]:
        alone = self._entropy.joining(np.arange(0), groups)

        def attachment(chosen: Ints, waiting: Sequence[int]) -> Floats:
            return alone[waiting] - self._entropy.joining(chosen, [groups[y] for y in waiting])

        return greedy_order(groups, attachment)
