"""Fitting many pieces of one recording: resamples, surrogates or windows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.exceptions import ConvergenceWarning

from mne_mip._utils.checks import warn
from mne_mip._utils.types import Floats, Ints
from mne_mip.cluster import MIPClustering
from mne_mip.fitting.estimation import estimate
from mne_mip.fitting.settings import Settings
from mne_mip.information.copula import to_normal_scores
from mne_mip.recording.arrays import from_array
from mne_mip.recording.channels import Channels
from mne_mip.recording.moments import Moments
from mne_mip.recording.signals import Origin, Signals

LEFT_OUT = -1


class Piece(NamedTuple):
    """The partition of one piece."""

    labels: Ints  # LEFT_OUT for a channel that is flat in this piece
    information_loss: float = np.nan  # NaN if too few channels vary
    objective_value: float = np.nan
    is_exact: bool = False
    was_cut_short: bool = False
    caution: str | None = None


def settings_of(estimator: Any) -> Settings:
    """The settings of the estimator that is to be repeated; it need not be fitted."""
    estimator = MIPClustering() if estimator is None else estimator
    if not isinstance(estimator, MIPClustering):
        raise TypeError(
            f"estimator must be a MIPClustering, such as MIPClustering(k=3); got {estimator!r}."
        )
    return Settings.of(estimator.get_params(deep=False))


def ranked_once(data: Floats, settings: Settings) -> tuple[Floats, Settings]:
    """Under the copula model, turn the data into scores, so that no piece has to rank again."""
    if settings.model != "copula":
        return data, settings
    return to_normal_scores(data), replace(settings, model="gaussian")


def fit_piece(
    data: Moments | np.ndarray,
    channels: Channels,
    settings: Settings,
    rank_hints: tuple[str, ...] = (),
) -> Piece:
    """Fit samples, or their moments, leaving out the channels that do not vary in them."""
    origin = Origin("a piece", rank_hints=rank_hints)
    if isinstance(data, Moments):
        moments = data
        recording = Signals(channels, data.covariance(), origin, data.n_samples)
    else:
        recording = from_array(data, channels, origin=origin)
        moments = recording.moments
    flat = recording.is_flat(moments)
    labels = np.full(len(channels), LEFT_OUT)
    if not settings.has_room(int((~flat).sum())):
        return Piece(labels)
    fitted = estimate(recording.keep(np.flatnonzero(~flat)) if flat.any() else recording, settings)
    solution = settings.solve(fitted.entropy, thorough=False)
    labels[~flat] = solution.labels
    loss = settings.information_loss(fitted.entropy, solution)
    return Piece(
        labels, loss, solution.value, solution.is_exact, solution.was_cut_short, fitted.caution
    )


def warn_of_trouble(pieces: Sequence[Piece], noun: str, already_said: str | None = None) -> None:
    """One warning for each kind of trouble, however many pieces had it."""
    cautions = [piece.caution for piece in pieces if piece.caution]
    if cautions and not already_said:
        warn(f"{len(cautions)} of {len(pieces)} {noun} gave a warning. The first: {cautions[0]}")
    if n_cut_short := sum(piece.was_cut_short for piece in pieces):
        message = f"{n_cut_short} of {len(pieces)} {noun} stopped before a proof. Raise time_limit."
        warn(message, ConvergenceWarning)


def matched(labels: Ints, reference: Ints, k: int) -> Ints:
    """Renumber groups to agree with a reference, by the greatest total Jaccard overlap."""
    both = (labels != LEFT_OUT) & (reference != LEFT_OUT)
    shared = np.bincount(labels[both] * k + reference[both], minlength=k * k).reshape(k, k)
    either = shared.sum(axis=0) + shared.sum(axis=1, keepdims=True) - shared
    _, new = linear_sum_assignment(shared / np.maximum(either, 1), maximize=True)
    return np.where(labels == LEFT_OUT, LEFT_OUT, new[labels])
