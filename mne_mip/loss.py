"""Scoring a partition that came from anywhere."""

from typing import Any

import numpy as np

from mne_mip._utils.labels import renumber
from mne_mip._utils.threads import threads_for
from mne_mip.fitting.find import problem_of
from mne_mip.fitting.pooled import PooledModel, read_input
from mne_mip.fitting.settings import Settings
from mne_mip.recording.arrays import by_name


def information_loss(
    X: Any,
    labels: Any,
    *,
    objective: str = "information",
    model: str = "gaussian",
    covariance: Any = "auto",
    band: tuple[float, float] | None = None,
    sfreq: float | None = None,
    orthogonalize: bool | str = "auto",
    lag: int = 0,
    measure: str = "mi",
) -> float:
    """Return the information that a partition of the channels loses.

    Parameters
    ----------
    X : array, DataFrame, Raw, Epochs, Evoked, Covariance, Recording or Pool
        As for :meth:`MIPClustering.fit`.
    labels : array-like of shape (n_channels,)
        A number or a name for the group of each channel used. A Series that is indexed by
        channel name is matched by name.
    objective, model, covariance, band, sfreq, orthogonalize, lag, measure
        As for :class:`MIPClustering`.

    Returns
    -------
    float
        The value of the objective: by default, the total correlation between the groups in bits.
        With ``covariance="prewhitened"``, or under ``"corrected"``, the bits come from shrunk
        correlations, and are far smaller than the default's.

    Examples
    --------
    >>> correlation = [[1.0, 0.6], [0.6, 1.0]]
    >>> round(information_loss(correlation, [0, 1], covariance="precomputed"), 4)
    0.3219
    """
    settings = Settings(
        objective=objective,
        model=model,
        covariance=covariance,
        band=band,
        sfreq=sfreq,
        orthogonalize=orthogonalize,
        lag=lag,
        measure=measure,
    )
    recording = read_input(X, settings)
    labels, n_channels = np.asarray(by_name(labels, recording.ch_names)), len(recording.ch_names)
    if labels.shape != (n_channels,):
        raise ValueError(
            f"labels has shape {labels.shape}, and {n_channels} channels are used. Give one label "
            "for each; from_mne(inst).ch_names lists those of an MNE object."
        )
    if any(label is None or label != label for label in labels.tolist()):
        raise ValueError("labels contains None or NaN. Give every channel a group.")
    with threads_for(n_channels):
        pooled = PooledModel(recording, settings.recipe).announced()
        problem = problem_of(pooled.model, pooled.penalty, settings)
        return problem.objective(renumber(labels.astype(str)))
