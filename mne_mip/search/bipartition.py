"""The minimum information bipartition: Queyranne's algorithm on an entropy.

Queyranne's inequality holds for any submodular function, symmetric or not. Applied to H itself,
it makes the attachment of a group y to the channels W before it simply I(W; y). That needs one
factorisation for each ordering, and never the entropy of a complement.
"""

from collections.abc import Sequence

import numpy as np

from mne_mip._utils.types import Floats, Ints
from mne_mip.information.entropy import Entropy
from mne_mip.search.budget import Budget
from mne_mip.search.pivoting import pivot_order, pivot_order_after
from mne_mip.search.problem import Solution, to_beat
from mne_mip.search.queyranne import greedy_order, minimum_cut

_RETURNS_IN_FULL = 12


def bipartition(entropy: Entropy, budget: Budget) -> Solution:
    """Split the channels in two with the least mutual information."""
    cut = minimum_cut(EntropyCuts(entropy), budget)
    labels = np.zeros(entropy.n_channels, dtype=np.int64)
    labels[cut.side] = 1
    return Solution(labels, max(cut.value, 0.0), max(cut.lower_bound, 0.0), cut.is_exact)


class EntropyCuts:
    """The mutual information across each cut, as a `CutSystem`."""

    to_beat = staticmethod(to_beat)

    def __init__(self, entropy: Entropy) -> None:
        self._entropy, self.singles, self.cut = entropy, entropy.singles, entropy.cut
        self.cost = entropy.cost * (5 if entropy.layers else entropy.n_channels / 2)

    def order(self, groups: list[Ints], cap: float) -> tuple[Ints, Floats]:
        entropy = self._entropy
        if layers := entropy.layers:
            largest = int(np.argmax([len(group) for group in groups]))
            size = len(groups[largest])
            if size > max(0.4 * entropy.n_channels, 64) and (inverse := entropy.inverse_layers):
                return pivot_order_after(layers, inverse, groups, largest, cap)
            return pivot_order(layers, groups, largest, cap=cap)
        alone = entropy.joining(np.arange(0), groups)

        def attachment(chosen: Ints, waiting: Sequence[int]) -> Floats:
            return alone[waiting] - entropy.joining(chosen, [groups[y] for y in waiting])

        return greedy_order(groups, attachment)

    def prefix_cuts(self, groups: list[Ints]) -> Floats:
        ends = np.cumsum([len(group) for group in groups[:-1]])
        return self._entropy.prefix_cuts(np.concatenate(groups))[ends - 1]

    def bound_along_path(self, best: float) -> tuple[float, list[Ints]] | None:
        """Bound every cut by where it first changes sides, and changes back, along a path.

        On a loop each cut has two borders, and an attachment sees only one, so hardly anything
        merges. But with the channels in any order, a cut either is a prefix, or leaves at some j
        and returns at some i. The chain rule then charges it at least
        I(j; all before j) + I(i; all before i) - I(i; all before j).
        """
        entropy, n = self._entropy, self._entropy.n_channels
        order = _path(entropy.similarity()) if entropy.layers else None
        if order is None or (shared := entropy.attachments(order)) is None:
            return None
        joining = shared.diagonal(-1)
        twice = np.where(np.tri(n - 1, k=-1), joining + joining[:, np.newaxis] - shared[1:], np.inf)
        # That leaves out where the loop closes. So if few returns are in doubt, score them in full.
        doubtful = np.flatnonzero(twice.min(axis=1) < to_beat(best)) + 1
        for back in doubtful if len(doubtful) <= _RETURNS_IN_FULL else ():
            backwards = np.r_[back - 1 : -1 : -1, back]
            cuts = entropy.restrict(order[: back + 1]).prefix_cuts(backwards)
            twice[back - 1, : back - 1] = cuts[: back - 1][::-1]
        back, away = np.unravel_index(twice.argmin(), twice.shape)
        once = entropy.prefix_cuts(order)[:-1]
        candidates = [order[: once.argmin() + 1], order[away + 1 : back + 1]]
        return float(min(once.min(), twice.min())), candidates


def _path(similarity: Floats) -> Ints:
    """Always step to the most similar channel that is left."""
    order, is_left = [0], np.arange(len(similarity)) > 0
    while is_left.any():
        order.append(int(np.where(is_left, similarity[order[-1]], -1).argmax()))
        is_left[order[-1]] = False
    return np.array(order)
