"""A blocked Cholesky factorisation that picks its pivots among groups of channels.

Eliminating the channels W from a matrix S leaves the Schur complement S|W. Each group y carries
the key det(S_yy|W) / det(S_yy) = 2^(-2 I(W; y)), and the group with the least key goes next.
Eliminating one channel subtracts l l^T, so with P the inverse of S_yy|W,

    key <- key * (1 - l_y^T P l_y)        P <- P + (P l_y)(P l_y)^T / (1 - l_y^T P l_y).

No determinant is ever computed. As in LAPACK's dpstrf, a panel of columns is formed one at a
time, and the rest of the matrix is then updated by one BLAS-3 call.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from mne_mip._utils.jit import kernel, subroutine
from mne_mip._utils.types import Floats, Ints

_PANEL_WIDTH = 48


class _Groups(NamedTuple):
    sizes: Ints
    left: Ints  # channels not yet eliminated
    keys: Floats
    inverses: Floats  # each group's P, flattened, one after the other
    offsets: Ints  # where each P begins
    order: Ints  # the groups chosen so far, then those waiting
    n_chosen: Ints  # one number


def pivot_order(
    matrix: Floats, groups: list[Ints], keys: Floats, first: int, floor: float = 0.0
) -> tuple[Ints, Floats]:
    """Eliminate the group `first`, and then always the group with the least key.

    `keys` holds their starting values. A key at or under `floor` may stop being updated.
    Returns the order of the groups, and the key that each had when it was chosen.
    """
    sizes = np.array([len(group) for group in groups])
    areas = sizes**2
    areas[first] = 0
    order = np.arange(len(groups))
    order[[0, first]] = first, 0
    offsets = np.cumsum(areas) - areas
    state = _Groups(
        sizes,
        sizes.copy(),
        keys.copy(),
        np.empty(areas.sum()),
        offsets,
        order,
        np.ones(1, np.int64),
    )
    n = len(matrix)
    storage, panel = np.empty(n * n), np.empty(_PANEL_WIDTH * n)
    _gather(matrix, np.concatenate(groups), storage)
    _invert_blocks(storage.reshape(n, n), state)

    while True:
        schur = storage[: n * n].reshape(n, n)
        columns = panel[: _PANEL_WIDTH * n].reshape(_PANEL_WIDTH, n)
        remains = np.ones(n, dtype=np.bool_)
        if _factor_panel(schur, columns, remains, state, floor):
            return order, state.keys[order]
        kept = np.flatnonzero(remains)
        n = len(kept)
        _gather(schur, kept, storage)
        schur, columns = storage[: n * n].reshape(n, n), columns.take(kept, axis=1)
        blas.dsyrk(-1.0, columns.T, beta=1.0, c=schur.T, overwrite_c=True)


@kernel
def _gather(matrix: Floats, channels: Ints, out: Floats) -> None:
    """Copy the lower triangle of a block. With ascending channels, `out` may be the matrix."""
    n = len(channels)
    for i in range(n):
        source, target = matrix[channels[i]], out[i * n : (i + 1) * n]
        for j in range(i + 1):
            target[j] = source[np.uint64(channels[j])]


@subroutine
def _add_outer(matrix: Floats, vector: Floats, scale: float) -> None:
    """matrix += scale * vector vector^T, for a flattened square matrix."""
    size = len(vector)
    for i in range(size):
        row, weight = matrix[i * size : (i + 1) * size], scale * vector[i]
        for j in range(size):
            row[j] += weight * vector[j]


@kernel
def _invert_blocks(schur: Floats, groups: _Groups) -> None:
    """Set each waiting group's P by Gauss-Jordan sweeps on the negated block."""
    start = 0
    for group in range(len(groups.sizes)):
        size = groups.sizes[group]
        if group != groups.order[0]:
            inverse, column = groups.inverses[groups.offsets[group] :], np.empty(size)
            for i in range(size):
                for j in range(i + 1):
                    inverse[i * size + j] = inverse[j * size + i] = -schur[start + i, start + j]
            for i in range(size):
                for j in range(size):
                    column[j] = inverse[i * size + j]
                scale = -1 / column[i]
                _add_outer(inverse, column, scale)
                for j in range(size):
                    inverse[i * size + j] = inverse[j * size + i] = column[j] * scale
                inverse[i * size + i] = scale
        start += size


@subroutine
def _condition(inverse: Floats, column: Floats, scratch: Floats) -> float:
    """Update one group's P for a new column, and return the factor on its key."""
    size = len(column)
    unexplained = 1.0
    for i in range(size):
        row, total = inverse[i * size : (i + 1) * size], 0.0
        for j in range(size):
            total += row[j] * column[j]
        scratch[i] = total
        unexplained -= total * column[i]
    _add_outer(inverse, scratch[:size], 1 / unexplained)
    return unexplained


@kernel
def _factor_panel(
    schur: Floats, columns: Floats, remains: np.ndarray, groups: _Groups, floor: float
) -> bool:
    """Fill the panel with the next Cholesky columns. Return True once every group is chosen."""
    sizes, left, keys, inverses, offsets, order, n_chosen = groups
    n, n_groups = len(schur), len(sizes)
    starts, scratch = np.zeros(n_groups, dtype=np.int64), np.empty(n)
    for group in range(1, n_groups):
        starts[group] = starts[group - 1] + left[group - 1]

    for step in range(len(columns)):
        if left[order[n_chosen[0] - 1]] == 0:
            slot = best = n_chosen[0]
            for other in range(slot + 1, n_groups):
                if keys[order[other]] < keys[order[best]]:
                    best = other
            order[slot], order[best] = order[best], order[slot]
            n_chosen[0] += 1
        if n_chosen[0] == n_groups:
            return True

        current = order[n_chosen[0] - 1]
        pivot, column = starts[current], columns[step]
        starts[current] += 1
        left[current] -= 1
        remains[pivot] = False
        for j in range(n):
            column[j] = schur[pivot, j] if j < pivot else schur[j, pivot]
        for earlier in range(step):
            previous, weight = columns[earlier], columns[earlier, pivot]
            for j in range(n):
                column[j] -= weight * previous[j]
        scale = 1 / np.sqrt(column[pivot])
        for j in range(n):
            column[j] *= scale

        for group in order[n_chosen[0] :]:
            start, offset = starts[group], offsets[group]
            if sizes[group] == 1:
                unexplained = 1 - inverses[offset] * column[start] ** 2
                keys[group] *= unexplained
                inverses[offset] /= unexplained
            elif keys[group] > floor:
                own = column[start : start + sizes[group]]
                keys[group] *= _condition(inverses[offset:], own, scratch)
    return False
