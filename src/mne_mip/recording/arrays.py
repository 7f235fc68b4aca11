"""Arrays, data frames and precomputed matrices."""

import re
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import check_array

from mne_mip._text import listing
from mne_mip.limits import check_channel_count
from mne_mip.recording.channels import Channels
from mne_mip.recording.recording import Origin, Recording
from mne_mip.recording.samples import Samples, read_epochs, read_rows

_SHAPES = "(n_samples, n_channels) or (n_epochs, n_channels, n_times)"
_TIME_COLUMN = re.compile(r"(time|times|timestamp)([\W_]+(s|ms|sec|seconds)\W*)?", re.IGNORECASE)


def from_array(X: Any, channels: Channels | None = None, sfreq: float | None = None) -> Recording:
    """Wrap samples without copying them. Every column is kept, so that labels match columns."""
    array = _numeric(X)
    if array.ndim not in (2, 3):
        raise ValueError(
            f"Expected an array of shape {_SHAPES}, and got shape {array.shape}. Reshape your data."
        )
    check_channel_count(array.shape[1], f"The shape must be {_SHAPES}: is it transposed?")
    if array.ndim == 2:
        samples = Samples.end_to_end(partial(read_rows, array), [len(array)], sfreq)
    else:
        n_epochs, _, n_times = array.shape
        read = partial(read_epochs, partial(np.ndarray.__getitem__, array), n_times)
        samples = Samples.end_to_end(read, [n_times] * n_epochs, sfreq, is_epoched=True)
    return Recording(channels or _columns(X, array.shape[1]), samples, Origin("an array"))


def from_matrix(X: Any, channels: Channels | None = None) -> Recording:
    """Wrap a covariance matrix."""
    matrix = _numeric(X)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"covariance='precomputed' needs a square matrix, and got shape {matrix.shape}. "
            "For samples, use covariance='auto'."
        )
    check_channel_count(len(matrix))
    channels = channels or _columns(X, len(matrix))
    return Recording(channels, matrix.astype(np.float64, copy=False), Origin("a covariance matrix"))


def _numeric(X: Any) -> np.ndarray:
    _check_columns(X)
    if np.ma.is_masked(X):
        raise ValueError("The array has masked values. Remove those samples or fill them in.")
    if hasattr(X, "iloc") and X.ndim == 2:
        if others := [name for name, dtype in X.dtypes.items() if dtype.kind not in "biufc"]:
            raise ValueError(
                f"These columns are not numeric: {listing(others)}. Drop them, or make them the "
                "index; every column is taken as a channel."
            )
    elif type(X) is np.ndarray and X.dtype.kind in "biuf" and X.size:
        return X
    return check_array(X, ensure_2d=False, allow_nd=True, ensure_all_finite=False, input_name="X")


def _columns(X: Any, n_channels: int) -> Channels:
    if hasattr(X, "columns"):
        return Channels.named(map(str, X.columns))
    return Channels.numbered(n_channels)


def _check_columns(X: Any) -> None:
    names = [str(column) for column in getattr(X, "columns", ())]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"These column names repeat: {listing(repeated)}. Make them distinct.")
    if clocks := [name for name in names if _TIME_COLUMN.fullmatch(name)]:
        raise ValueError(
            f"The column {clocks[0]!r} would be taken as a channel. Drop it, or make it the "
            f"index: X.set_index({clocks[0]!r})."
        )
