"""Queyranne's algorithm, with many contractions for each ordering.

Order groups of elements so that each is the one most attached to those before it. Every cut that
separates a group from its predecessor then costs at least that attachment. So wherever the
attachment reaches the best cut so far, the two can merge for good. The last pair always can,
which is the textbook step and the polynomial guarantee.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mne_mip._utils.types import Floats, Ints
from mne_mip.search.budget import Budget

_ORDERINGS_BEFORE_PATH = 4


class CutSystem(Protocol):
    """A symmetric submodular function that is 0 on the empty set."""

    singles: Floats  # the cut around each element
    cost: float  # the work of one ordering

    def to_beat(self, value: float) -> float:
        """What a cut must be below to count as better than `value`."""

    def cut(self, elements: Ints) -> float:
        """The value of a set."""

    def order(self, groups: list[Ints], cap: float) -> tuple[Ints, Floats]:
        """A maximum-attachment order of the groups, and each one's attachment when it joined.

        Attachments of `cap` or more may be treated as equal.
        """

    def prefix_cuts(self, groups: list[Ints]) -> Floats:
        """The cut after each group but the last."""

    def bound_along_path(self, best: float) -> tuple[float, list[Ints]] | None:
        """A lower bound on every cut and some likely cuts, if there is a quick way to them."""


class Cut(NamedTuple):
    """The best cut found, and a proven bound on every cut."""

    side: Ints
    value: float
    lower_bound: float
    is_exact: bool


def minimum_cut(system: CutSystem, budget: Budget) -> Cut:
    """Find the least cut, or the best so far if the budget runs out."""
    n = len(system.singles)
    groups = list(np.arange(n)[:, np.newaxis])
    least = system.singles.min()
    first = next(j for j, cut in enumerate(system.singles.tolist()) if system.to_beat(cut) <= least)
    side, best, floor = groups[first], float(system.singles[first]), 0.0

    def consider(candidate: Ints) -> None:
        nonlocal side, best
        if (cut := system.cut(candidate)) < system.to_beat(best):
            side, best = candidate, cut

    n_orderings, prefixes_pay = 0, True
    while len(groups) > 4 and system.to_beat(best) > 0:
        order, attachments = system.order(groups, best)
        groups = [groups[index] for index in order]
        floor = max(floor, attachments[1:].min())  # every cut separates some two neighbours

        # Prefixes are good candidates, but cost as much as the ordering, and soon stop paying.
        n_orderings += 1
        is_due = prefixes_pay or (n_orderings >= 16 and n_orderings.bit_count() == 1)
        if is_due and floor < system.to_beat(best):
            cuts = system.prefix_cuts(groups)
            if prefixes_pay := cuts.min() < system.to_beat(best):
                side, best = np.concatenate(groups[: cuts.argmin() + 1]), float(cuts.min())

        is_stuck = n_orderings == _ORDERINGS_BEFORE_PATH and len(groups) > 0.97 * n - 8
        if is_stuck and (path := system.bound_along_path(best)):
            for candidate in path[1]:
                consider(candidate)
            if (floor := max(floor, path[0])) >= system.to_beat(best):
                return Cut(side, best, best, True)

        apart = 1 + np.flatnonzero(attachments[1:-1] < system.to_beat(best))
        runs = [groups[a:b] for a, b in zip([0, *apart], [*apart, None], strict=True)]
        groups = [run[0] if len(run) == 1 else np.concatenate(run) for run in runs]
        for run, group in zip(runs, groups, strict=True):
            if len(run) > 1 and len(group) < n:
                consider(group)

        if not budget.spend(system.cost, fraction=1 - len(groups) / n) and len(groups) > 4:
            return Cut(side, best, min(floor, best), False)
    for other in groups[1:] if len(groups) == 4 else ():  # the cut around each one is known
        consider(np.concatenate([groups[0], other]))
    return Cut(side, best, best, True)


def greedy_order(
    groups: list[Ints], attachment: Callable[[Ints, Sequence[int]], Floats]
) -> tuple[Ints, Floats]:
    """Order groups from the largest, given `attachment(elements so far, waiting groups)`."""
    waiting = list(range(len(groups)))
    order, attachments = [waiting.pop(int(np.argmax([len(group) for group in groups])))], [0.0]
    chosen = groups[order[0]]
    while waiting:
        keys = attachment(chosen, waiting)
        order.append(waiting.pop(int(keys.argmax())))
        attachments.append(keys.max())
        chosen = np.concatenate([chosen, groups[order[-1]]])
    return np.array(order), np.array(attachments)
