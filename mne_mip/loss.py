"""Scoring a partition that came from anywhere."""

from typing import Any

import numpy as np

from mne_mip._utils.threads import threads_for
from mne_mip.fitting.estimation import estimate
from mne_mip.fitting.settings import Settings
from mne_mip.recording.arrays import by_name
from mne_mip.recording.inputs import as_signals
from mne_mip.search.problem import renumber


def information_loss(
    X: Any,
    labels: Any,
    *,
    objective: str = "information",
    model: str = "gaussian",
    covariance: Any = "auto",
) -> float:
    """Return the information that a partition of the channels loses.

    Parameters
    ----------
    X : array, DataFrame, Raw, Epochs, Evoked, Covariance or Recording
        As for :meth:`MIPClustering.fit`.
    labels : array-like of shape (n_channels,)
        A number or a name for the group of each channel used. A Series that is indexed by
        channel name is matched by name.
    objective, model, covariance
        As for :class:`MIPClustering`.

    Returns
    -------
    float
        The total correlation between the groups in bits, or the normalized loss.

    Examples
    --------
    >>> correlation = [[1.0, 0.6], [0.6, 1.0]]
    >>> round(information_loss(correlation, [0, 1], covariance="precomputed"), 4)
    0.3219
    """
    settings = Settings(objective=objective, model=model, covariance=covariance)
    recording = as_signals(X, settings.is_precomputed)
    labels, n_channels = np.asarray(by_name(labels, recording.ch_names)), len(recording.ch_names)
    if labels.shape != (n_channels,):
        raise ValueError(
            f"labels has shape {labels.shape}, and {n_channels} channels are used. Give one label "
            "for each; from_mne(inst).ch_names lists those of an MNE object."
        )
    if any(label is None or label != label for label in labels.tolist()):
        raise ValueError("labels contains None or NaN. Give every channel a group.")
    with threads_for(n_channels):
        entropy = estimate(recording, settings).announced().entropy
        return settings.problem(entropy).value(renumber(labels.astype(str)))
