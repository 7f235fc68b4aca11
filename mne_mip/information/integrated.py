"""Integrated information: what cutting the links from past to present costs.

X is the past and Y the present, with Y = A X + noise of covariance E. A_d and E_d are the same
within each group alone. Partitions are scored many at once, through masks of their blocks.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar

from mne_mip._utils.labels import members
from mne_mip._utils.types import Floats, Ints
from mne_mip.information.determinants import GaussianEntropy
from mne_mip.information.model import Model
from mne_mip.information.patterns import DiscreteEntropy
from mne_mip.information.sums import weighted_sum

_VALUES_PER_BATCH = 2**15
_MAX_TRANSITIONS = 2**24
_MAX_ROUNDS = 200
_TOLERANCE = 1e-11  # nats
_ROUGH_SHARE = 0.02  # a rough value stops once a round gains less than this share of it


def lagged_model(pairs: GaussianEntropy, measure: str) -> Model:
    """A measure, from the entropy of channels that each hold their past and then their present."""
    if measure == "mi":
        return pairs
    if measure == "si":  # H(Y | X) = H(X, Y) - H(X), with the presents replaced by noise in H(X)
        past = np.eye(len(pairs.correlation))
        past[::2, ::2] = pairs.correlation[::2, ::2]
        return weighted_sum([pairs, GaussianEntropy(past, 2)], [1, -1])
    return Mismatch(pairs) if measure == "phi_star" else Geometric(pairs)


class _Regression(Model):
    """A Gaussian measure that is no sum over groups."""

    _work_per_cube: float

    def __init__(self, pairs: GaussianEntropy, is_rough: bool = False) -> None:
        self._pairs, self._is_rough, self.n_channels = pairs, is_rough, pairs.n_channels
        self.cost = self._work_per_cube * (self.n_channels + 6) ** 3 / (6 if is_rough else 1)
        blocks = (
            pairs.correlation[::2, ::2],
            pairs.correlation[1::2, 1::2],
            pairs.correlation[1::2, ::2],
        )
        self._past, self._present, self._cross = map(np.ascontiguousarray, blocks)
        self._whole = np.linalg.solve(self._past, self._cross.T).T
        self._noise = self._present - self._whole @ self._cross.T

    def losses(self, partitions: Ints) -> Floats:
        n_batches = -(-partitions.size * self.n_channels // _VALUES_PER_BATCH)
        batches = np.array_split(partitions, min(n_batches, len(partitions)))
        nats = [self._nats(batch[:, np.newaxis] == batch[..., np.newaxis]) for batch in batches]
        return np.concatenate(nats).clip(min=0) / np.log(2)

    def similarity(self) -> Floats:
        return self._pairs.similarity()

    def links(self) -> Floats:
        return self._pairs.links()

    def restrict(self, channels: Ints) -> Self:
        return type(self)(self._pairs.restrict(channels), self._is_rough)

    @abstractmethod
    def _nats(self, masks: np.ndarray) -> Floats:
        """The loss for each mask of the pairs that share a group."""


class Mismatch(_Regression):
    """Phi-star: what a decoder of the past loses if it takes the groups to be apart.

    With Q = A_d S_X A_d^T, it keeps the most, over b, of
    (logdet(I + b E_d^-1 Q) + b tr(S_Y (E_d + b Q)^-1) - b N) / 2 (Oizumi et al. 2016). In the
    eigenvectors of Q against E_d that is a concave sum of scalars.
    """

    _work_per_cube = 4

    def _nats(self, masks: np.ndarray) -> Floats:
        cross = self._cross * masks
        cut = np.linalg.solve(self._past * masks, cross.mT).mT
        whitener = np.linalg.inv(np.linalg.cholesky(self._present * masks - cut @ cross.mT))
        cut = whitener @ cut
        values, vectors = np.linalg.eigh(cut @ self._past @ cut.mT)
        values, axes = values.clip(min=0), vectors.mT @ whitener
        spreads = ((axes @ self._present) * axes).sum(axis=-1)

        b = np.ones((len(masks), 1))
        for _ in range(_MAX_ROUNDS):  # Newton's method; the slope is convex, so it converges
            shrink = 1 / (1 + b * values)
            slope = (values * shrink + spreads * shrink**2 - 1).sum(axis=1, keepdims=True)
            bend = (values * shrink**2 * (values + 2 * spreads * shrink)).sum(axis=1, keepdims=True)
            step = np.maximum(slope / (bend + 1e-12), -b / 2)
            b += step
            if (slope * step).max() < _TOLERANCE:
                break
        kept = (np.log1p(b * values) + b * spreads / (1 + b * values) - b).sum(axis=1)
        return (_log_det(self._present) - _log_det(self._noise) - kept) / 2


class Geometric(_Regression):
    """Phi-G: the distance to the nearest system in which no group drives another.

    That is the least (logdet(E + D S_X D^T) - logdet E) / 2 over D = A - B, for block-diagonal B
    (Oizumi, Tsuchiya and Amari 2016). Each round fixes the noise, and improves B by generalised
    least squares: conjugate gradients, with each block's own solution as the preconditioner.
    """

    _work_per_cube = 80

    def rough(self) -> "Geometric":
        return Geometric(self._pairs, is_rough=True)

    def _nats(self, masks: np.ndarray) -> Floats:
        own_past = np.linalg.inv(self._past * masks)
        gap = self._whole - (self._cross * masks) @ own_past
        whole = _log_det(self._noise)
        values, active = np.full(len(masks), np.inf), np.arange(len(masks))
        for _ in range(_MAX_ROUNDS):
            noise = self._noise + gap @ self._past @ gap.mT
            now = _log_det(noise)
            enough = _ROUGH_SHARE * (now - whole) if self._is_rough else 0.0
            falling = values[active] - now > enough + _TOLERANCE
            values[active] = np.minimum(values[active], now)
            if not falling.any():
                break
            active, gap, masks, own_past, noise = (
                part[falling] for part in (active, gap, masks, own_past, noise)
            )
            self._descend(gap, np.linalg.inv(noise), masks, own_past)
        return (values - whole) / 2

    def _descend(self, gap: Floats, weight: Floats, masks: np.ndarray, own_past: Floats) -> None:
        """Lower tr(W D S_X D^T) by changing the blocks of D in place."""
        own_noise = np.linalg.inv(weight * masks)
        residual = masks * (weight @ gap @ self._past)
        direction = own_noise @ residual @ own_past
        size = _inner(residual, direction)
        enough = (0.1 if self._is_rough else 1e-2) * size + 1e-15
        for _ in range(_MAX_ROUNDS):
            if (size <= enough).all():
                return
            image = masks * (weight @ direction @ self._past)
            step = size / (_inner(direction, image) + 1e-300)
            gap -= step * direction
            residual -= step * image
            solved = own_noise @ residual @ own_past
            size, before = _inner(residual, solved), size
            direction = solved + size / (before + 1e-300) * direction


def _log_det(matrices: Floats) -> Floats:
    return np.linalg.slogdet(matrices)[1]


def _inner(one: Floats, other: Floats) -> Floats:
    return np.einsum("pij,pij->p", one, other)[:, np.newaxis, np.newaxis]


class DiscreteMismatch(Model):
    """Phi-star over observed patterns. The decoder takes q(y | x) as the groups' product."""

    def __init__(self, past: np.ndarray, present: np.ndarray, counts: Ints) -> None:
        self._rows, self.n_channels = (past, present, counts), past.shape[1]
        self._pasts, self._x = np.unique(past, axis=0, return_inverse=True)
        self._presents, self._y = np.unique(present, axis=0, return_inverse=True)
        self._x, self._y, self._p = self._x.ravel(), self._y.ravel(), counts / counts.sum()
        if (size := len(self._pasts) * len(self._presents)) > _MAX_TRANSITIONS:
            raise ValueError(
                f"measure='phi_star' compares every past pattern with every present one, and there "
                f"are {len(self._pasts):,} of each. Use fewer channels, or model='gaussian'."
            )
        self.cost = 1e6 + 200 * size

    def losses(self, partitions: Ints) -> Floats:
        whole = self._p @ np.log(self._transitions(np.arange(self.n_channels))[self._x, self._y])
        p_y = np.bincount(self._y, self._p)
        information = whole - p_y @ np.log(p_y)
        return np.array([max(information - self._kept(row), 0.0) for row in partitions]) / np.log(2)

    def similarity(self) -> Floats:
        return self._entropy.similarity()

    def restrict(self, channels: Ints) -> "DiscreteMismatch":
        past, present, counts = self._rows
        return DiscreteMismatch(past[:, channels], present[:, channels], counts)

    @cached_property
    def _entropy(self) -> DiscreteEntropy:
        return DiscreteEntropy(*self._rows[1:])

    def _transitions(self, group: Ints) -> Floats:
        """p(the group's present | its past), for every past and present pattern of the whole."""
        x, y = (
            np.unique(patterns[:, group], axis=0, return_inverse=True)[1].ravel()
            for patterns in (self._pasts, self._presents)
        )
        joint = np.zeros((x.max() + 1, y.max() + 1))
        np.add.at(joint, (x[self._x], y[self._y]), self._p)
        return (joint / joint.sum(axis=1, keepdims=True))[np.ix_(x, y)]

    def _kept(self, labels: Ints) -> float:
        q = np.ones((len(self._pasts), len(self._presents)))
        for group in members(labels):
            q *= self._transitions(group)
        q /= q.max(axis=0)  # this cancels, and keeps the powers in range
        p_x, p_y = np.bincount(self._x, self._p), np.bincount(self._y, self._p)
        matched = self._p @ np.log(q[self._x, self._y])

        def lost(log_b: float) -> float:
            b = np.exp(log_b)
            return p_y @ np.log(p_x @ q**b) - b * matched

        return -minimize_scalar(lost, bounds=(-12, 6), options={"xatol": 1e-6}).fun
