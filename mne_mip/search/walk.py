"""The compiled loops of tabu search: choosing a move, and the Gaussian sweep operator."""

from typing import NamedTuple

import numpy as np

from mne_mip._utils.jit import kernel, subroutine
from mne_mip._utils.types import Floats, Ints


class Walk(NamedTuple):
    """A walk between partitions, one channel at a time, that can be paused.

    A group's level is its entropy, or under the normalized objective its cut.
    """

    min_size: int
    normalized: bool
    patience: int  # the walk ends after this many moves without a new best
    volumes: Floats
    tenures: Ints  # for how many moves each moved channel must stay put; used in a cycle
    labels: Ints
    sizes: Ints
    volume: Floats
    level: Floats
    change: Floats  # (k, n): the change in a group's level if a channel joined or left it
    free_at: Ints
    clock: Ints  # the number of moves made, and the move at which the walk ends
    best: Ints
    best_value: Floats  # one number


@subroutine
def _term(normalized: bool, level: float, volume: float) -> float:
    if not normalized:
        return level
    return level / volume if volume > 1e-12 else 1.0


@kernel
def move(walk: Walk) -> tuple[int, int, int]:
    """Make the best allowed move, and return its channel, source and target.

    The channel is -1 once the walk has ended. A group may fall below the least size, but the
    next move must then refill it: together the two moves are a swap.
    """
    normalized, labels, sizes, change = walk.normalized, walk.labels, walk.sizes, walk.change
    level, volume, volumes, now = walk.level, walk.volume, walk.volumes, walk.clock[0]
    k, n = change.shape
    terms, value, short = np.empty(k), 0.0, -1
    for group in range(k):
        terms[group] = _term(normalized, level[group], volume[group])
        value += terms[group]
        if sizes[group] < walk.min_size:
            short = group
    if short < 0 and value < walk.best_value[0] - 1e-10:
        walk.best_value[0], walk.clock[1] = value, now + walk.patience
        for j in range(n):
            walk.best[j] = labels[j]
    if now >= walk.clock[1] and walk.best_value[0] < np.inf:
        return -1, -1, -1

    channel, target, least = -1, -1, np.inf
    for j in range(n):
        source = labels[j]
        if short >= 0 and sizes[source] <= walk.min_size:
            continue
        leaving = _term(normalized, level[source] + change[source, j], volume[source] - volumes[j])
        leaving -= terms[source]
        for group in range(k) if short < 0 else range(short, short + 1):
            joining = _term(normalized, level[group] + change[group, j], volume[group] + volumes[j])
            delta = leaving + joining - terms[group]
            if delta < least and group != source:
                is_record = value + delta < walk.best_value[0] - 1e-10
                if now < walk.free_at[j] and not (is_record and sizes[source] > walk.min_size):
                    delta += 1e6  # tabu: taken only if nothing else is allowed
                if delta < least:
                    channel, target, least = j, group, delta
    if channel < 0:
        return -1, -1, -1

    source, labels[channel] = labels[channel], target
    for group, sign in ((source, -1), (target, 1)):
        sizes[group] += sign
        volume[group] += sign * volumes[channel]
        level[group] += change[group, channel]
    walk.free_at[channel] = now + 1 + walk.tenures[now % len(walk.tenures)]
    walk.clock[0] = now + 1
    return channel, source, target


@subroutine
def _sweep(matrix: Floats, pivot: int, column: Floats) -> None:
    """Sweep the lower triangle on a channel, or undo that sweep, up to the sign of a channel.

    With the set A swept, the size of diagonal entry j is det M_(A xor j) / det M_A.
    """
    n = len(matrix)
    for j in range(n):
        column[j] = matrix[pivot, j] if j < pivot else matrix[j, pivot]
    scale = 1 / column[pivot]
    for i in range(n):
        row, weight = matrix[i], column[i] * scale
        for j in range(min(n, (i + 16) & ~15)):  # whole vectors are quicker than a ragged end
            row[j] -= weight * column[j]
    for j in range(n):
        matrix[max(j, pivot), min(j, pivot)] = column[j] * scale
    matrix[pivot, pivot] = -scale


@subroutine
def _read_changes(walk: Walk, swept: Floats, group: int) -> None:
    """Read a group's row of `change` off the diagonals of S, and of K if that is kept."""
    if group >= len(swept):  # the two sides of a bipartition have the same cut
        for j in range(len(walk.labels)):
            walk.change[group, j] = walk.change[0, j]
        return
    for j in range(len(walk.labels)):
        ratio = 1.0
        for layer in range(swept.shape[1]):
            ratio *= swept[group, layer, j, j]
        walk.change[group, j] = np.log2(abs(ratio)) / 2


@kernel
def sweep_in(swept: Floats, labels: Ints, level: Floats, start: int, stop: int) -> None:
    """Sweep some channels into their groups, and add to the groups' levels."""
    column = np.empty(len(labels))
    for channel in range(start, stop):
        group = labels[channel]
        if group < len(swept):
            for matrix in swept[group]:
                level[group] += np.log2(matrix[channel, channel]) / 2
                _sweep(matrix, channel, column)


@kernel
def walk_gaussian(walk: Walk, swept: Floats, n_moves: int) -> bool:
    """Make up to `n_moves` moves. Return True once the walk has ended."""
    column = np.empty(len(walk.labels))
    for group in range(len(walk.sizes)):
        _read_changes(walk, swept, group)
    for _ in range(n_moves):
        channel, source, target = move(walk)
        if channel < 0:
            return True
        for group in (min(source, target), max(source, target)):
            if group < len(swept):
                for matrix in swept[group]:
                    _sweep(matrix, channel, column)
            _read_changes(walk, swept, group)
    return False
