"""Branch and bound over assignments of channels to groups. The bounds are derived in `tree`."""

from collections.abc import Callable
from functools import cached_property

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


class BranchAndBound:
    """Proves partitions under any objective, but under the normalized loss only for k = 2."""

    def __init__(self, problem: Problem, order: Ints) -> None:
        assert problem.k == 2 or not problem.normalized
        self._problem, self._order = problem, order

    def improve(self, known: Solution, budget: Budget) -> Solution:
        """Look for a better partition than a known one, and prove the best if the budget allows."""
        return self._search(known, to_beat(known.value), budget)

    def tighten(self, known: Solution, budget: Budget) -> Solution:
        """Raise the lower bound: a finished search for a value under some level rules it out.

        A depth-first search that is cut short says little, since it has barely left the root.
        """
        out_of_reach = known.value
        for attempts_left in range(_BISECTIONS, 0, -1):
            if known.is_exact or budget.is_spent:
                break
            level = (known.lower_bound + min(out_of_reach, known.value)) / 2
            known = self._search(known, level, budget.part(share=min(2 / attempts_left, 1)))
            if known.lower_bound < level:
                out_of_reach = level
        return known

    def _search(self, known: Solution, threshold: float, budget: Budget) -> Solution:
        problem = self._problem
        tree = new_tree(problem.n_channels, problem.k, threshold)
        if threshold <= known.lower_bound:
            tree.depth[0] = -1
        while tree.depth[0] >= 0 and not budget.is_spent:
            work = self._run(tree, min(SLICE, budget.work_left))
            best = known.value if tree.best[0] < 0 else tree.threshold[0]
            budget.spend(work, f"best {best:.6g}")

        labels, value = known.labels, known.value
        if tree.best[0] >= 0:
            labels = tree.best[np.argsort(self._order)]
            value = problem.value(labels)
        if tree.depth[0] < 0 and (tree.best[0] >= 0 or threshold >= to_beat(value)):
            return Solution.proven(labels, value)
        bound = min(_unexplored(tree), tree.threshold[0], value)
        return Solution(labels, value, max(known.lower_bound, bound), False)

    @cached_property
    def _run(self) -> Callable[[Tree, float], float]:
        """A function that takes a tree further by about some amount of work."""
        problem, order = self._problem, self._order
        entropy = problem.entropy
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
    residual, gain, ratio, cost = (np.empty((len(weights), k + 1, lengths.sum())) for _ in range(4))
    owner, offsets, n_shared = (
        np.arange(len(order)).repeat(width),
        np.cumsum(lengths) - n,
        np.zeros(1, np.int64),
    )
    return Lattice(
        columns, weights, owner, offsets, residual, gain, ratio, cost, n_shared, np.empty(n)
    )


def _unexplored(tree: Tree) -> float:
    """The least bound among the current node and the choices not yet tried."""
    depth = tree.depth[0]
    if depth <= 0:
        return np.inf if depth < 0 else 0.0
    untried = [tree.choice_bound[d, : tree.n_choices[d]] for d in range(depth)]
    current = tree.choice_bound[depth - 1, tree.n_choices[depth - 1]]
    return float(np.concatenate(untried).min(initial=current))
