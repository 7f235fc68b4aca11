"""The compiled loops of tabu search: choosing a move, and keeping determinants up to date."""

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
    size_terms: Floats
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
    leaving: Floats  # scratch


class Regressions(NamedTuple):
    """What gives det M_(A xor j) / det M_A for every j, for each group A and each matrix M.

    Row a of `rows` serves the group that holds the variable a. At a member's column it has the
    inverse of M_AA, and at any other column that variable's regression on A. So moving a variable
    costs its groups' sizes times N, and all groups share one N by N array.
    """

    matrices: Floats
    weights: Floats
    rows: Floats
    outside: Floats  # (n_groups, n_variables): 1 outside the group, and -1 inside
    diagonal: Floats  # (n_matrices, n_groups, n_variables): of the inverse, or given the group
    beside: Floats  # the same for the entry between the variables of a channel that has two
    column: Floats  # scratch
    inside: Ints  # scratch


@subroutine
def _term(normalized: bool, level: float, volume: float, size_term: float) -> float:
    if not normalized:
        return level + size_term
    return level / volume if volume > 1e-12 else 1.0


@kernel
def move(walk: Walk) -> tuple[int, int, int]:
    """Make the best allowed move, and return its channel, source and target.

    The channel is -1 once the walk has ended. A group may fall below the least size, but the
    next move must then refill it: together the two moves are a swap.
    """
    normalized, labels, sizes, change = walk.normalized, walk.labels, walk.sizes, walk.change
    level, volume, volumes, now = walk.level, walk.volume, walk.volumes, walk.clock[0]
    by_size, leaving, (k, n) = walk.size_terms, walk.leaving, change.shape
    value, short = 0.0, -1
    for group in range(k):
        value += _term(normalized, level[group], volume[group], by_size[sizes[group]])
        if sizes[group] < walk.min_size:
            short = group
    if short < 0 and value < walk.best_value[0] - 1e-10:
        walk.best_value[0], walk.clock[1] = value, now + walk.patience
        for j in range(n):
            walk.best[j] = labels[j]
    if now >= walk.clock[1] and (walk.best_value[0] < np.inf or short < 0):
        return -1, -1, -1

    for j in range(n):
        own = labels[j]
        size, rest = sizes[own], volume[own] - volumes[j]
        leaving[j] = _term(normalized, level[own] + change[own, j], rest, by_size[size - 1])
        leaving[j] -= _term(normalized, level[own], volume[own], by_size[size])
        if short >= 0 and size <= walk.min_size:
            leaving[j] = np.inf
    channel, target, least, record = -1, -1, np.inf, walk.best_value[0] - 1e-10 - value
    for group in range(k):
        if (short >= 0 and group != short) or sizes[group] == n:
            continue
        height, mass, grown = level[group], volume[group], by_size[sizes[group] + 1]
        before = _term(normalized, height, mass, by_size[sizes[group]])
        for j in range(n):
            joining = _term(normalized, height + change[group, j], mass + volumes[j], grown)
            delta = leaving[j] + joining - before
            if delta < least and labels[j] != group:
                is_record = delta < record and sizes[labels[j]] > walk.min_size
                if now < walk.free_at[j] and not is_record:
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
def _toggle(state: Regressions, group: int, channel: int, width: int) -> float:
    """Let a channel join or leave a group, and return the change in the group's level."""
    matrices, weights, rows, _, diagonals, besides, column, inside = state
    outside, n, change = state.outside[group], len(column), 0.0
    for pivot in range(channel * width, (channel + 1) * width):
        joins, count = outside[pivot], 0
        for j in range(n):
            inside[count] = j
            count += outside[j] < 0 and j != pivot
        for m in range(len(weights)):
            source = matrices[m, pivot] if joins > 0 else rows[m, pivot]
            for j in range(n):
                column[j] = source[j] if joins < 0 or outside[j] > 0 else 0.0
            for slot in range(count if joins > 0 else 0):
                row, weight = rows[m, inside[slot]], source[inside[slot]]
                for j in range(n):
                    column[j] -= weight * row[j]
            scale = 1 / column[pivot]
            change -= weights[m] * np.log2(abs(scale)) / 2
            for slot in range(count):
                row = rows[m, inside[slot]]
                weight = row[pivot] * scale
                for j in range(n):
                    row[j] -= weight * column[j]
                row[pivot] = -weight
            row, diagonal, beside = rows[m, pivot], diagonals[m, group], besides[m, group]
            for j in range(n):
                row[j] = column[j] * scale
                diagonal[j] -= joins * outside[j] * column[j] * row[j]
            for j in range(len(beside)):
                beside[j] -= joins * outside[2 * j] * column[2 * j] * row[2 * j + 1]
            row[pivot] = diagonal[pivot] = scale
            if width == 2:  # right once both variables have moved
                beside[channel] = column[pivot ^ 1] * scale
        outside[pivot] = -joins
    return change


@subroutine
def _read_changes(state: Regressions, group: int, change: Floats) -> None:
    """Read a group's row of `change` off the diagonals. Matrices come in runs of equal weight."""
    weights, product = state.weights, state.column
    for j in range(len(change)):
        change[j], product[j] = 0.0, 1.0
    for m in range(len(weights)):
        diagonal, beside = state.diagonal[m, group], state.beside[m, group]
        if len(beside):
            for j in range(len(change)):
                product[j] *= diagonal[2 * j] * diagonal[2 * j + 1] - beside[j] * beside[j]
        else:
            for j in range(len(change)):
                product[j] *= diagonal[j]
        if m % 8 == 7 or m + 1 == len(weights) or weights[m + 1] != weights[m]:
            for j in range(len(change)):
                change[j] += weights[m] * np.log2(abs(product[j])) / 2
                product[j] = 1.0


@kernel
def walk_layers(walk: Walk, state: Regressions, first: int, n_steps: int) -> bool:
    """Take some steps: the first n place the channels, and later ones are moves.

    Returns True once the walk has ended. If `state` keeps one group of two, they share its cut.
    """
    (k, n), n_kept = walk.change.shape, len(state.outside)
    width = len(state.column) // n
    for step in range(first, first + n_steps):
        channel, source, target = (step, k, walk.labels[step]) if step < n else move(walk)
        if channel < 0:
            return True
        for group in (source, target):  # in this order, since they share the channel's rows
            if group < n_kept:
                change = _toggle(state, group, channel, width)
                walk.level[group] += change if step < n else 0.0
        for group in range(k):
            if step == n - 1 or (step >= n and (group in (source, target))):
                if group < n_kept:
                    _read_changes(state, group, walk.change[group])
                else:
                    walk.level[group] = walk.level[0]
                    for j in range(n):
                        walk.change[group, j] = walk.change[0, j]
    return False
