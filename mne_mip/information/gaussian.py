"""The Gaussian model: H(A) = log2 det(S_AA) / 2, for a correlation matrix S.

All heavy products go through SciPy's BLAS. NumPy ships another copy, and the two thread pools
slow each other down when calls alternate between them.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from mne_mip._utils.types import Bools, Floats, Ints
from mne_mip.information.entropy import Entropy


def block(matrix: Floats, channels: Ints) -> Floats:
    """A copy of the rows and columns of some channels."""
    return matrix.take(channels, axis=0).take(channels, axis=1)


def cholesky(matrix: Floats, *, overwrite: bool = False) -> Floats:
    """The lower-triangular L with L L^T equal to a symmetric matrix."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=overwrite)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return factor


def _pivots(matrix: Floats, channels: Ints) -> Floats:
    if len(channels) == 0:
        return np.empty(0)
    return np.log2(cholesky(block(matrix, channels), overwrite=True).diagonal())


class GaussianEntropy(Entropy):
    """Entropies of a positive definite correlation matrix."""

    def __init__(self, correlation: Floats) -> None:
        self.correlation = np.ascontiguousarray(correlation)
        self.n_channels = len(correlation)
        self.cost = self.step_cost(self.n_channels)

    @cached_property
    def precision(self) -> Floats:
        """K, the inverse of the correlation matrix."""
        factor = cholesky(self.correlation)
        self.total = float(np.log2(factor.diagonal()).sum())
        half, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
        inverse = np.add(half, half.T, order="C")
        np.fill_diagonal(inverse, half.diagonal())
        return inverse

    def chain(self, channels: Ints) -> Floats:
        return _pivots(self.correlation, channels)

    def cut(self, channels: Ints) -> float:
        """I(A; the rest) = (log det S_AA + log det K_AA) / 2, taken on the smaller side."""
        if 2 * len(channels) > self.n_channels:
            channels = self.complement(channels)
        terms = _pivots(self.correlation, channels) + _pivots(self.precision, channels)
        return max(float(terms.sum()), 0.0)

    def flips(self, inside: Bools) -> Floats:
        if inside.all():
            return np.log2(self.precision.diagonal()) / 2
        if not inside.any():
            return np.zeros(self.n_channels)
        factor = cholesky(block(self.correlation, np.flatnonzero(inside)), overwrite=True)
        whitener, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
        explained = blas.dtrmm(1.0, whitener, self.correlation[inside], lower=True)
        ratio = 1 - (explained**2).sum(axis=0)  # a newcomer's variance given the set
        ratio[inside] = (whitener**2).sum(axis=0)  # one over a member's, given the other members
        return np.log2(ratio) / 2

    def subsets(self, n_free: int, fixed: Ints) -> Floats:
        """Double the table for each channel: left out, or eliminated from those to come."""
        factor = cholesky(block(self.correlation, np.r_[fixed, :n_free]), overwrite=True)
        entropies = np.log2(factor.diagonal()[: len(fixed)]).sum(keepdims=True)
        free = factor[len(fixed) :, len(fixed) :]
        schur = (free @ free.T)[np.newaxis]
        for _ in range(n_free):
            pivot, column, rest = schur[:, :1, :1], schur[:, 1:, :1], schur[:, 1:, 1:]
            entropies = np.concatenate([entropies, entropies + np.log2(pivot.ravel()) / 2])
            schur = np.concatenate([rest, rest - column * column.mT / pivot])
        return entropies

    def similarity(self) -> Floats:
        return np.abs(self.correlation)

    def restrict(self, channels: Ints) -> "GaussianEntropy":
        return GaussianEntropy(block(self.correlation, channels))

    def step_cost(self, n_given: int) -> float:
        return 1e4 + 3 * n_given**2 + n_given**3 / 100
