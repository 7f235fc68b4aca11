"""Branch and bound over assignments of channels to groups. The bounds are derived in `tree`."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lapack

from mne_mip._utils.types import Ints
from mne_mip.information.determinants import block, cholesky
from mne_mip.information.entropy import Layers, variables
from mne_mip.search.budget import SLICE, Budget
from mne_mip.search.problem import (
    ABSOLUTE_TOLERANCE,
    RELATIVE_TOLERANCE,
    Problem,
    Solution,
    to_beat,
)
from mne_mip.search.tree import Lattice, Rules, Tree, new_tree, search_tree

_MAX_LATTICE_ENTRIES = 2**25  # 1 GiB, of which only the part that the search visits is touched
_BISECTIONS = 6
_WORK_ALONE = 4e6
_WHOLE = -1


class BranchAndBound:
    """Proves partitions under any objective, but under the normalized loss only for k = 2."""

    def __init__(self, problem: Problem, order: Ints) -> None:
        assert problem.k == 2 or not problem.normalized
        self._problem, self._order = problem, order
        self._runners: dict[int, Callable[[Tree, float], float]] = {}

    def improve(self, known: Solution, budget: Budget) -> Solution:
        """Look for a better partition than a known one, and prove the best if the budget allows."""
        return self.rule_out(known, to_beat(known.value), budget)

    def tighten(self, known: Solution, budget: Budget) -> Solution:
        """Raise the lower bound: a finished search for a value under some level rules it out.

        A depth-first search that is cut short says little, since it has barely left the root.
        """
        out_of_reach = known.value
        for attempts_left in range(_BISECTIONS, 0, -1):
            if known.is_exact or budget.is_spent:
                break
            level = (known.lower_bound + min(out_of_reach, known.value)) / 2
            known = self.rule_out(known, level, budget.part(share=min(2 / attempts_left, 1)))
            if known.lower_bound < level:
                out_of_reach = level
        return known

    def rule_out(self, known: Solution, threshold: float, budget: Budget) -> Solution:
        """Look for a value under a threshold: alone for a moment, and then on two threads."""
        problem = self._problem
        trees = [self._grow(known, threshold, _WHOLE, budget.part(_WORK_ALONE))]
        if trees[0].depth[0] >= 0 and not budget.is_spent:
            halves = [partial(self._grow, known, trees[0].threshold[0], lane) for lane in (0, 1)]
            trees += budget.side_by_side(halves)
        searched, leader = trees[-2:], min(trees, key=lambda tree: tree.threshold[0])

        labels, value = known.labels, known.value
        if leader.best[0] >= 0:
            labels = leader.best[np.argsort(self._order)]
            value = problem.value(labels)
        is_finished = all(tree.depth[0] < 0 for tree in searched)
        if is_finished and (leader.best[0] >= 0 or threshold >= to_beat(value)):
            return Solution.proven(labels, value)
        bound = min(*map(_unexplored, searched), leader.threshold[0], value)
        return Solution(labels, value, max(known.lower_bound, bound), False)

    def _grow(self, known: Solution, threshold: float, lane: int, budget: Budget) -> Tree:
        tree = new_tree(self._problem.n_channels, self._problem.k, threshold)
        if threshold <= known.lower_bound:
            tree.depth[0] = -1
        while tree.depth[0] >= 0 and not budget.is_spent:
            work = self._runner(lane)(tree, min(SLICE, budget.work_left))
            best = known.value if tree.best[0] < 0 else tree.threshold[0]
            budget.spend(work, f"best {best + self._problem.offset:.6g}")
        return tree

    def _runner(self, lane: int) -> Callable[[Tree, float], float]:
        """A function that takes a lane's tree further by about some amount of work."""
        if lane not in self._runners:
            self._runners[lane] = self._new_runner(lane)
        return self._runners[lane]

    def _new_runner(self, lane: int) -> Callable[[Tree, float], float]:
        problem, order = self._problem, self._order
        entropy = problem.entropy.fork()
        chain, volumes = entropy.chain(order), entropy.volumes[order]
        rules = Rules(
            min_size=problem.min_size,
            normalized=problem.normalized,
            opening=(entropy.marginals[order] - chain).clip(min=0),
            volumes=volumes,
            volume_after=np.append(np.cumsum(volumes[:0:-1])[::-1], 0.0),
            size_terms=problem.size_terms,
            has_size_terms=problem.penalty is not None,
            keep=1 - RELATIVE_TOLERANCE,
            margin=ABSOLUTE_TOLERANCE,
            lane=lane,
        )
        layers = entropy.layers
        if layers and (problem.k + 1) * layers.matrices.size // 2 <= _MAX_LATTICE_ENTRIES:
            lattice = _new_lattice(layers, order, problem.k)
            return lambda tree, allowance: search_tree(tree, rules, lattice, float(allowance))

        nothing = _new_lattice(Layers(np.empty((0, 0, 0)), np.empty(0), 0), order[:0], problem.k)
        by_group = [entropy.fork() for _ in range(problem.k)]

        def search_without_look_ahead(tree: Tree, allowance: float) -> float:
            work = 0.0
            while (depth := tree.depth[0]) >= 0 and work < allowance:
                tree.kept[:, depth:] = 0  # all that is known of later channels
                for group in range(tree.n_open[depth]):
                    own = order[np.append(np.flatnonzero(tree.labels[:depth] == group), depth)]
                    tree.kept[group, depth] = by_group[group].chain(own)[-1] - chain[depth]
                    work += 1e4 + entropy.step_cost(len(own))
                search_tree(tree, rules, nothing, 1.0)
            return work

        return search_without_look_ahead


def _new_lattice(layers: Layers, order: Ints, k: int) -> Lattice:
    matrices, weights, width = layers
    chosen, columns = variables(order, width), np.empty(matrices.shape)
    for matrix, whitener in zip(matrices, columns, strict=True):
        factor = cholesky(block(matrix, chosen), overwrite=True)
        whitener[:] = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0].T
    n = len(chosen)
    lengths = n - np.arange(n)
    size = n + len(weights) * (k + 1) * int(lengths.sum())
    return Lattice(
        columns=columns,
        weights=weights,
        owner=np.arange(len(order)).repeat(width),
        offsets=np.cumsum(lengths),
        block=int(lengths.sum()),
        residual=np.zeros(size),
        gain=np.zeros(size),
        ratio=np.empty(size),
        cost=np.empty(size),
        n_shared=np.zeros(1, dtype=np.int64),
        x=np.empty(n),
        places=np.empty(n + 2, dtype=np.int64),
    )


def _unexplored(tree: Tree) -> float:
    """The least bound among the current node and the choices not yet tried."""
    depth = tree.depth[0]
    if depth <= 0:
        return np.inf if depth < 0 else 0.0
    untried = [tree.choice_bound[d, : tree.n_choices[d]] for d in range(depth)]
    current = tree.choice_bound[depth - 1, tree.n_choices[depth - 1]]
    return float(np.concatenate(untried).min(initial=current))
