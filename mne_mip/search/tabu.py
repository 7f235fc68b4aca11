"""Tabu search from many starts: good partitions where no proof is within reach."""

from collections.abc import Iterator, Sequence

import numpy as np

from mne_mip._utils.types import Floats, Ints
from mne_mip.information.gaussian import GaussianEntropy
from mne_mip.search.budget import SLICE, Budget
from mne_mip.search.problem import Problem, Solution, group_volumes, to_beat
from mne_mip.search.starts import informed_starts, random_start, shaken
from mne_mip.search.walk import Walk, move, sweep_in, walk_gaussian

_MAX_SWEPT_ENTRIES = 2**27  # 1 GiB
_WORK_PER_START = 2e5


def tabu(
    problem: Problem, budget: Budget, seed: int, starts: Sequence[Ints] = (), persistence: int = 1
) -> Solution:
    """Walk from one start after another, until the budget is spent or they stop paying."""
    rng = np.random.default_rng(seed)
    similarity, k = problem.entropy.similarity(), problem.k
    best = Solution(np.arange(0), np.inf, 0.0, False)

    def all_starts() -> Iterator[Ints]:
        yield from starts
        yield from informed_starts(similarity, k)
        while True:
            yield random_start(similarity, k, rng)
            for _ in range(min(k - 1, 3)):
                yield shaken(best.labels, similarity, rng)

    fruitless, most_fruitless = 0, persistence * min(problem.n_channels, 32) * (k - 1)
    for count, start in enumerate(all_starts()):
        # The first starts share the budget, so that a costly model still gets to try each.
        share = budget.part(share=0.5 if count <= len(starts) else 1.0)
        labels = _walk_from(_feasible(start, problem, similarity), problem, share, rng)
        value = problem.value(labels)
        fruitless += 1
        if value < to_beat(best.value):
            best, fruitless = Solution(labels, value, 0.0, False), 0
        may_go_on = budget.spend(_WORK_PER_START + problem.entropy.cost, f"best {best.value:.6g}")
        if not may_go_on or fruitless >= most_fruitless or to_beat(best.value) <= 0:
            break
    return best


def _feasible(labels: Ints, problem: Problem, similarity: Floats) -> Ints:
    """Fill each group that is too small with the most similar channels that others can spare."""
    labels, sizes = labels.copy(), np.bincount(labels, minlength=problem.k)
    for group in np.flatnonzero(sizes < problem.min_size):
        pull = similarity[labels == group].sum(axis=0)
        while sizes[group] < problem.min_size:
            channel = np.where(sizes[labels] > problem.min_size, pull, -1).argmax()
            sizes[labels[channel]] -= 1
            sizes[group] += 1
            labels[channel] = group
            pull += similarity[channel]
    return labels


def _walk_from(start: Ints, problem: Problem, budget: Budget, rng: np.random.Generator) -> Ints:
    entropy, n, k = problem.entropy, problem.n_channels, problem.k
    patience = 20 + min(n, 200)
    walk = Walk(
        min_size=problem.min_size,
        normalized=problem.normalized,
        patience=patience,
        volumes=entropy.volumes,
        tenures=rng.integers(1 + n // 16, 3 + n // 4, size=64),
        labels=start.copy(),
        sizes=np.bincount(start, minlength=k),
        volume=group_volumes(entropy, start),
        level=np.zeros(k),
        change=np.zeros((k, n)),
        free_at=np.zeros(n, dtype=np.int64),
        clock=np.array([0, patience]),
        best=start.copy(),
        best_value=np.array([np.inf]),
    )
    if isinstance(entropy, GaussianEntropy) and 2 * k * n**2 <= _MAX_SWEPT_ENTRIES:
        _walk_by_sweeps(walk, entropy, budget)
    else:
        _walk_by_entropies(walk, problem, budget)
    return walk.best


def _walk_by_sweeps(walk: Walk, entropy: GaussianEntropy, budget: Budget) -> None:
    """Keep S swept on each group for its entropy, and K as well for its cut."""
    k, n = walk.change.shape
    layers = [entropy.correlation, entropy.precision] if walk.normalized else [entropy.correlation]
    shared = walk.normalized and k == 2
    swept = np.array([layers] * (1 if shared else k))
    sweep_work = len(layers) * (n**2 / (8 if n < 128 else 5) + 20 * n)  # large ones miss the cache
    sweep_work /= 2 if shared else 1
    move_work = 2 * sweep_work + 2 * n * k + 300
    batch = 1 + int(SLICE / move_work)

    for start in range(0, n, batch):
        sweep_in(swept, walk.labels, walk.level, start, min(start + batch, n))
        if not budget.spend(min(batch, n - start) * sweep_work):
            return
    if shared:
        walk.level[1] = walk.level[0]
    while True:
        before = walk.clock[0]
        ended = walk_gaussian(walk, swept, batch)
        if not budget.spend((walk.clock[0] - before) * move_work) or ended:
            return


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
