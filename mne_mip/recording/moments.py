"""Means and covariances, gathered a chunk at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np
from scipy.linalg import blas

from mne_mip._utils.matrices import mirrored
from mne_mip._utils.threads import BLAS_THREADS_FROM, in_threads
from mne_mip._utils.types import Bools, Floats, Ints

_ROUNDING = 16 * np.finfo(np.float64).eps


@dataclass(frozen=True, eq=False)
class Moments:
    """What the Gaussian model needs of some samples.

    Each chunk is centred on its own mean, so that a large offset costs no precision.
    """

    n_samples: int
    mean: Floats
    scatter: Floats  # the sum of centred outer products
    low: Floats
    high: Floats

    @classmethod
    def of(cls, chunks: Iterable[Floats], dtype: type = np.float64) -> "Moments":
        """Gather chunks of shape (n_times, n_channels). NaN and infinity show in `low`, `high`.

        `dtype` is the precision of the products within a chunk.
        """
        total: Moments | None = None
        with np.errstate(invalid="ignore", over="ignore"):
            for part in in_threads(partial(cls._of_chunk, dtype), chunks):
                total = part if total is None else cls.pooled([total, part], np.ones(2, np.int64))
        assert total is not None
        return total

    @classmethod
    def _of_chunk(cls, dtype: type, chunk: Floats) -> "Moments":
        with np.errstate(invalid="ignore", over="ignore"):  # each thread has its own setting
            mean = chunk.mean(axis=0)
            scatter = _gram(np.subtract(chunk, mean, out=np.empty_like(chunk, dtype)))
            return cls(len(chunk), mean, scatter, chunk.min(0), chunk.max(0))

    @classmethod
    def pooled(cls, parts: Sequence["Moments"], repeats: Ints) -> "Moments":
        """The moments of several stretches together, each taken some number of times."""
        parts, repeats = list(compress(parts, repeats)), repeats[repeats > 0]
        sizes = (repeats * [part.n_samples for part in parts])[:, np.newaxis]
        means = np.array([part.mean for part in parts])
        mean = means[0] + (sizes * (means - means[0])).sum(axis=0) / sizes.sum()
        scatter = _gram(np.sqrt(sizes) * (means - mean))
        for part, times in zip(parts, repeats, strict=True):
            scatter += part.scatter if times == 1 else times * part.scatter
        low = np.min([part.low for part in parts], axis=0)
        high = np.max([part.high for part in parts], axis=0)
        return cls(int(sizes.sum()), mean, scatter, low, high)

    @property
    def variance(self) -> Floats:
        return self.scatter.diagonal() / (self.n_samples - 1)

    @property
    def is_constant(self) -> Bools:
        """Whether each channel varies by no more than the rounding of its own values."""
        return self.high - self.low <= _ROUNDING * np.maximum(abs(self.low), abs(self.high))

    def covariance(self) -> Floats:
        """The sample covariance, as `numpy.cov` gives it."""
        return self.scatter / (self.n_samples - 1)

    def select(self, channels: Ints) -> "Moments":
        """The moments of some channels."""
        scatter = self.scatter[np.ix_(channels, channels)]
        low, high = self.low[channels], self.high[channels]
        return Moments(self.n_samples, self.mean[channels], scatter, low, high)

    def after_shifts(self, chunks: Iterable[Floats], moved: Ints) -> "Moments":
        """The moments of the same samples, with some channels shifted in time against the rest.

        Only the products with those channels can change, so only they are computed.
        """

        def products(chunk: Floats) -> Floats:
            centred = chunk - self.mean
            return centred[:, moved].T @ centred

        scatter = self.scatter.copy()
        scatter[moved] = sum(in_threads(products, chunks))
        scatter[:, moved] = scatter[moved].T
        return replace(self, scatter=scatter)


def _gram(rows: Floats) -> Floats:
    """rows^T rows. NumPy lets our other threads run meanwhile, which SciPy does not."""
    if rows.shape[1] < BLAS_THREADS_FROM:
        return (rows.T @ rows).astype(np.float64, copy=False)
    if rows.flags.f_contiguous:
        return mirrored(blas.dsyrk(1.0, rows, trans=True, lower=True).T)
    return mirrored(blas.dsyrk(1.0, rows.T, lower=True).T)
