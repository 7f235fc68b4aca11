"""Completing a symmetric matrix of which BLAS has computed one half."""

from mne_mip._utils.types import Floats

_STRIP = 96  # rows copied at once, so that they fit in the cache


def mirrored(matrix: Floats) -> Floats:
    """Copy the upper triangle into the lower one, which must hold zeros. This works in place."""
    for start in range(0, len(matrix), _STRIP):
        rows = slice(start, start + _STRIP)
        corner = matrix[rows, rows]
        corner += corner.T.copy()
        corner.flat[:: len(corner) + 1] /= 2
        matrix[start + _STRIP :, rows] = matrix[rows, start + _STRIP :].T
    return matrix
