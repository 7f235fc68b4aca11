"""Tabu search from many starts: good partitions where no proof is within reach."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from mne_mip._utils.types import Ints
from mne_mip.information.determinants import own_blocks
from mne_mip.information.entropy import Layers
from mne_mip.search.budget import SLICE, Budget
from mne_mip.search.problem import Problem, Solution, group_volumes, to_beat
from mne_mip.search.starts import Starts
from mne_mip.search.walk import Regressions, Walk, move, walk_layers

_WORK_PER_START = 1.5e5
_N_LANES = 2
_WIDE = 100  # channels


def tabu(
    problem: Problem, budget: Budget, seed: int, starts: Sequence[Ints] = (), n_fruitless: int = 8
) -> Solution:
    """Walk from one start after another, until the budget is spent or so many in a row fail.

    The starts are dealt to lanes that know nothing of each other, so the result is the same
    whether or not those run at once. They also differ in their later starts and their tenures,
    since no one way suits every recording.
    """
    ways, layers = Starts(problem), _layers(problem)
    starts = [*starts, *ways.informed()]
    lanes = [
        partial(_lane, problem, layers, ways, starts[lane::_N_LANES], seed, lane, n_fruitless)
        for lane in range(_N_LANES)
    ]
    return min(budget.side_by_side(lanes), key=lambda solution: solution.value)


def _lane(
    problem: Problem,
    layers: Layers | None,
    ways: Starts,
    starts: Sequence[Ints],
    seed: int,
    lane: int,
    n_fruitless: int,
    budget: Budget,
) -> Solution:
    rng, problem = np.random.default_rng([seed, lane]), problem.forked()
    ends: list[Ints] = []
    best, fruitless = Solution(np.arange(0), np.inf, 0.0, False), 0

    favourite, other = (ways.seeded, ways.drawn) if lane else (ways.stretched, ways.seeded)

    def all_starts() -> Iterator[Ints]:
        # A walk moves the border of two large groups only slowly, so it must begin near the end.
        if is_wide := problem.k == 2 and problem.n_channels > _WIDE and layers is not None:
            yield ways.swept(problem, rng)
        yield from starts
        while True:
            if is_wide:
                yield ways.swept(problem, rng)
            for fresh in (favourite, other):
                yield fresh(rng)
                yield ways.grafted(best.labels, ends[rng.integers(len(ends))], rng)
            yield favourite(rng)
            yield ways.shaken(best.labels, rng)

    for count, start in enumerate(all_starts(), start=1):
        # The first starts share the budget, so that a costly model still gets to try each.
        share = budget.part(share=0.5) if count <= len(starts) else budget
        walk = _new_walk(ways.feasible(start), problem, lane, rng)
        if layers:
            _walk_by_regressions(walk, layers, share)
        else:
            _walk_by_entropies(walk, problem, share)
        ends.append(walk.best)
        fruitless += 1
        shift = 0.0 if problem.normalized else problem.entropy.total
        if count == 1 or walk.best_value[0] - shift < to_beat(best.value):
            value = problem.value(walk.best)  # the walk's own sum has gathered rounding error
            if value < to_beat(best.value):
                best, fruitless = Solution(walk.best, value, 0.0, False), 0
        may_go_on = budget.spend(_WORK_PER_START, f"best {best.value + problem.offset:.6g}")
        is_stale = fruitless >= n_fruitless and count >= len(starts)
        if not may_go_on or is_stale or to_beat(best.value) <= 0:
            break
    return best


def _layers(problem: Problem) -> Layers | None:
    """The determinants that make up a group's level: those of S, and of K too for a cut."""
    layers = problem.entropy.layers
    if layers is None or layers.width > 2:
        return None
    if not problem.normalized:
        return layers
    inverse = problem.entropy.inverse_layers
    assert inverse is not None
    matrices = np.concatenate([layers.matrices, inverse.matrices])
    return Layers(matrices, np.concatenate([layers.weights, inverse.weights]), layers.width)


def _new_walk(start: Ints, problem: Problem, lane: int, rng: np.random.Generator) -> Walk:
    n, k = problem.n_channels, problem.k
    patience = 20 + min(n // 4, 80)
    if k == 2 and 2 * start.sum() < n:
        start = 1 - start  # group 0 is the one kept, and costs less if it is the smaller
    return Walk(
        min_size=problem.min_size,
        normalized=problem.normalized,
        patience=patience,
        volumes=problem.entropy.volumes,
        size_terms=problem.size_terms,
        tenures=rng.integers(1 + n // 16, 3 + n // 4, size=64) + lane * (n // 10),
        labels=start.copy(),
        sizes=np.bincount(start, minlength=k),
        volume=group_volumes(problem.entropy, start),
        level=np.zeros(k),
        change=np.zeros((k, n)),
        free_at=np.zeros(n, dtype=np.int64),
        clock=np.array([0, patience]),
        best=start.copy(),
        best_value=np.array([np.inf]),
        leaving=np.empty(n),
    )


def _walk_by_regressions(walk: Walk, layers: Layers, budget: Budget) -> None:
    (k, n), (matrices, weights, width) = walk.change.shape, layers
    n_kept, n_variables = 1 if walk.normalized and k == 2 else k, n * width
    blocks = own_blocks(matrices, width)
    state = Regressions(
        matrices=matrices,
        weights=weights,
        rows=np.empty(matrices.shape),
        outside=np.ones((n_kept, n_variables)),
        diagonal=matrices.diagonal(axis1=1, axis2=2)[:, np.newaxis].repeat(n_kept, axis=1),
        beside=blocks[:, np.newaxis, : n * (width - 1), 0, -1].repeat(n_kept, axis=1),
        column=np.empty(n_variables),
        inside=np.empty(n_variables, dtype=np.int64),
    )
    size = width * (walk.sizes[:n_kept] ** 2).sum() / walk.sizes[:n_kept].sum()
    toggle_work = len(weights) * width * (size + 5) * (n_variables / 4 + 10)
    move_work = min(n_kept, 2) * (toggle_work + 8 * n) + 2 * n * k + 300
    batch, n_steps = 1 + int(SLICE / move_work), 0
    while True:
        before = walk.clock[0]
        ended = walk_layers(walk, state, n_steps, batch)
        n_placed = min(n_steps + batch, n) - min(n_steps, n)
        work = (walk.clock[0] - before) * move_work + n_placed * toggle_work * n_kept / k / 2
        if not budget.spend(work) or ended:
            return
        n_steps += batch


def _walk_by_entropies(walk: Walk, problem: Problem, budget: Budget) -> None:
    """Ask the model afresh about the two groups that each move changes."""
    entropy, k = problem.entropy, problem.k
    work_per_group = entropy.cost * np.log2(problem.n_channels) + 5e4

    def refresh(groups: Sequence[int]) -> bool:
        for group in groups:
            walk.change[group] = entropy.flips(walk.labels == group)
            if walk.normalized and k > 2:
                walk.change[group] += entropy.flips(walk.labels != group)
        if walk.normalized and k == 2:
            walk.change[:] = walk.change.sum(axis=0)
        return budget.spend(len(groups) * work_per_group)

    level = entropy.cut if walk.normalized else entropy
    walk.level[:] = [level(np.flatnonzero(walk.labels == group)) for group in range(k)]
    changed: Sequence[int] = range(k)
    while refresh(changed):
        channel, *changed = move(walk)
        if channel < 0:
            return
