"""Which search answers which problem, and on what budget."""

from contextlib import suppress
from itertools import islice, takewhile

import numpy as np

from mne_mip._utils.types import Ints
from mne_mip.information.gaussian import GaussianEntropy
from mne_mip.search.bipartition import bipartition
from mne_mip.search.branch_and_bound import BranchAndBound
from mne_mip.search.budget import Budget, OutOfBudget
from mne_mip.search.exhaustive import MAX_CHANNELS_IN_MORE, exhaustive
from mne_mip.search.orders import attached_first, core_first
from mne_mip.search.problem import Problem, Solution, renumber, to_beat
from mne_mip.search.recursive import recursive
from mne_mip.search.splitting import labels_after, splits
from mne_mip.search.tabu import tabu

# Default budgets, in the units of `Budget`.
_EXACT_WORK = 1e10  # the proof of a k-partition of least information loss
_SMALL_PROOF_WORK = 5e9  # the proof of regions among few channels, where it is likely to succeed
_LARGE_PROOF_WORK = 3e8  # the same among many
_FEW_CHANNELS = 36
_ALWAYS_EXHAUSTIVE = 16


def solve(
    problem: Problem, solver: str, budget: Budget, seed: int, *, thorough: bool = True
) -> Solution:
    """Find the best partition, with its groups numbered in order of first appearance.

    `thorough=False` is for callers with many fits to make: regions then get a local search that
    gives up sooner, and no attempt at a proof.
    """
    is_owed = not problem.seeks_regions
    if solver != "exhaustive" and problem.k == 2 and not problem.seeks_regions:
        solution = bipartition(problem.entropy, budget)
    elif solver == "auto":
        solution = _best_effort(problem, budget, seed, thorough)
    else:
        try:
            solution, is_owed = _as_asked(problem, solver, budget), False
        except OutOfBudget:
            solution, is_owed = _best_effort(problem, budget, seed, thorough), True
    labels = renumber(solution.labels)
    value = problem.value(labels)
    if solution.is_exact:
        return Solution.proven(labels, value)
    return Solution(labels, value, min(solution.lower_bound, value), False, is_owed)


def _as_asked(problem: Problem, solver: str, budget: Budget) -> Solution:
    if solver == "exhaustive":
        return exhaustive(problem, budget)
    return _scored(problem, recursive(problem, budget), _bound_from_minimum_cut(problem, budget))


def _best_effort(problem: Problem, budget: Budget, seed: int, thorough: bool) -> Solution:
    if problem.k == problem.n_channels:
        return Solution.proven(np.arange(problem.k), problem.value(np.arange(problem.k)))
    if problem.seeks_regions:
        return _regions(problem, budget, seed, thorough)
    return _weakest_links(problem, budget if budget.is_timed else budget.part(_EXACT_WORK), seed)


def _weakest_links(problem: Problem, budget: Budget, seed: int) -> Solution:
    """Try a quick proof; failing that, find a better first solution and try in earnest."""
    order, peeled = core_first(problem.entropy), np.zeros(problem.n_channels, dtype=np.int64)
    peeled[order[1 - problem.k :]] = np.arange(1, problem.k)
    search = BranchAndBound(problem, order)
    best = search.improve(_scored(problem, peeled), budget.part(_EXACT_WORK / 100))
    if best.is_exact or budget.is_spent:
        return best

    early = budget.part(_EXACT_WORK / 5, share=0.2)
    bound = max(best.lower_bound, _bound_from_minimum_cut(problem, early))
    tree = splits(problem.entropy, lambda part: bipartition(part, early))
    done = list(takewhile(lambda _: not early.is_spent, islice(tree, problem.k - 1)))
    starts = [best.labels]
    if len(done) == problem.k - 1:
        starts.insert(0, labels_after(done, problem.n_channels))
    found = tabu(problem, early.part(_local_search_work(problem) / 8), seed, starts)
    best = min(best, found, key=lambda solution: solution.value)._replace(lower_bound=bound)
    return _prove(problem, attached_first(problem.entropy, order[0]), best, budget)


def _regions(problem: Problem, budget: Budget, seed: int, thorough: bool) -> Solution:
    """Search locally, and then try for a proof."""
    n = problem.n_channels
    if n <= _ALWAYS_EXHAUSTIVE:
        with suppress(OutOfBudget):
            return exhaustive(problem, budget.part(share=0.8))
    local = budget.part(_local_search_work(problem), share=0.8)
    best = tabu(problem, local, seed, persistence=4 if thorough else 1)
    if to_beat(best.value) <= 0:
        return Solution.proven(best.labels, best.value)
    if not thorough or budget.is_spent:
        return best

    has_tree = problem.k == 2 or not problem.normalized
    if not has_tree and budget.is_timed and n <= MAX_CHANNELS_IN_MORE:
        with suppress(OutOfBudget):
            return exhaustive(problem, budget)
    if not budget.is_timed:
        budget = budget.part(_SMALL_PROOF_WORK if n <= _FEW_CHANNELS else _LARGE_PROOF_WORK)
    best = best._replace(lower_bound=_bound_from_minimum_cut(problem, budget.part(share=0.2)))
    return _prove(problem, core_first(problem.entropy), best, budget) if has_tree else best


def _prove(problem: Problem, order: Ints, best: Solution, budget: Budget) -> Solution:
    search = BranchAndBound(problem, order)
    return search.tighten(search.improve(best, budget.part(share=0.75)), budget)


def _scored(problem: Problem, labels: Ints, lower_bound: float = 0.0) -> Solution:
    return Solution(labels, problem.value(labels), lower_bound, False)


def _local_search_work(problem: Problem) -> float:
    """Half a second or so up to 80 Gaussian channels, rising to fifteen or so."""
    if isinstance(problem.entropy, GaussianEntropy):
        return float(np.clip(5e4 * problem.n_channels**2, 6e8, 7e9))
    return float(np.clip(2e3 * problem.entropy.cost, 6e8, 1e10))


def _bound_from_minimum_cut(problem: Problem, budget: Budget) -> float:
    """Every group's cut is at least the minimum cut, and so is the information loss.

    The sum of k cuts over volumes is least when the volumes are equal.
    """
    cut = bipartition(problem.entropy, budget).lower_bound
    if not problem.normalized or cut == 0:
        return cut
    return cut * problem.k**2 / float(problem.entropy.volumes.sum())
