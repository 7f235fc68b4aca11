"""When does the partition change? Fitting one window after another."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mne_mip._utils.checks import warn
from mne_mip._utils.frames import data_frame
from mne_mip._utils.limits import check_fits_in_memory
from mne_mip._utils.progress import Progress
from mne_mip._utils.text import counted, listing
from mne_mip._utils.types import Bools, Floats, Ints
from mne_mip.fitting.settings import Settings
from mne_mip.recording.channels import Channels
from mne_mip.recording.inputs import as_signals
from mne_mip.recording.moments import Moments
from mne_mip.recording.samples import Samples, length
from mne_mip.stats.parallel import run_tasks
from mne_mip.stats.pieces import (
    LEFT_OUT,
    Piece,
    fit_piece,
    matched,
    settings_of,
    warn_of_trouble,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VALUES_PER_BATCH = 2**21


@dataclass(frozen=True, eq=False, repr=False)
class SlidingResult:
    """A partition for each window."""

    ch_names: list[str]
    """The names of the channels used."""
    start: Floats
    """When each window begins, in seconds on its epoch's clock; in samples for an array."""
    stop: Floats
    """When each window ends."""
    epoch: Ints | None
    """The position of each window's epoch, or None for a continuous recording."""
    labels: Ints
    """Shape (n_windows, n_channels); -1 where a window was not fitted, or a channel was flat."""
    information_loss: Floats
    """Each window's loss in bits; NaN where it was not fitted."""
    objective_value: Floats
    """The value that was minimised in each window."""
    is_exact: Bools
    """Whether each window's partition is proven optimal."""
    status: list[str]
    """``"ok"``; ``"bad"`` if a BAD annotation touches it; ``"flat"`` if too few channels vary."""
    sfreq: float | None
    """Samples per second, if known."""

    def to_data_frame(self) -> Any:
        """Return a row for each window. The column ``group_<name>`` holds a channel's group."""
        columns: dict[str, Any] = {} if self.epoch is None else {"epoch": self.epoch}
        for name in ("start", "stop", "status", "information_loss", "objective_value", "is_exact"):
            columns[name] = getattr(self, name)
        names = (f"group_{name}" for name in self.ch_names)
        return data_frame(columns | dict(zip(names, self.labels.T, strict=True)))

    def plot(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Draw the loss and the membership over time, on two axes, and return the figure."""
        from mne_mip.viz.time_course import plot_time_course

        return plot_time_course(self, axes, show)

    def __repr__(self) -> str:
        fitted = self.information_loss[~np.isnan(self.information_loss)]
        loss = f" | loss {fitted.min():.4g} to {fitted.max():.4g} bits" if len(fitted) else ""
        return (
            f"<SlidingResult | {counted(len(self.status), 'window')}, {len(fitted)} fitted, "
            f"{len(self.ch_names)} channels{loss}>"
        )


def sliding_partitions(
    X: Any,
    estimator: Any = None,
    *,
    window: float | None = None,
    step: float | None = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> SlidingResult:
    """Fit each window or epoch of a recording, reading only a few at a time.

    Each window's groups take the numbers of the earlier groups that they overlap most.

    Parameters
    ----------
    X : array, DataFrame, Raw, Epochs, Evoked or Recording
        As for :meth:`MIPClustering.fit`, but not a covariance.
    estimator : MIPClustering, optional
        The settings to repeat. It is neither fitted nor changed.
    window : float, optional
        The length of a window in seconds, or in samples for an array, which has no rate. Windows
        never cross from one epoch to the next, and a last partial one is not fitted. For epochs,
        the default is the whole epoch.
    step : float, optional
        From the start of one window to the next, in the same unit. The default is `window`.
    n_jobs, verbose
        As for :func:`bootstrap_partition`.

    Returns
    -------
    SlidingResult

    Examples
    --------
    >>> from mne_mip.datasets import make_eeg
    >>> raw, _ = make_eeg()
    >>> sliding_partitions(raw, window=10, step=5).labels.shape
    (11, 64)
    """
    settings = settings_of(estimator)
    recording = as_signals(X, settings.is_precomputed)
    samples, channels = recording.samples("A sliding window"), recording.channels
    settings.check_room(len(channels))
    epoch, spans = _windows(samples, window, step, len(channels))
    is_good = _inside_one(spans, samples.spans)

    def read_windows() -> Iterator[Moments | Floats | None]:
        for span, good in zip(spans[:, np.newaxis], is_good, strict=True):
            if good and settings.needs_only_moments:
                yield recording.checked(Moments.of(recording.read(span)))
            else:
                yield recording.load(span) if good else None

    width = len(channels) if settings.needs_only_moments else length(spans[:1])
    batch_size = min(_VALUES_PER_BATCH // (width * len(channels)), 100)
    fit, progress = partial(_fit_window, channels, settings), Progress("Windows", verbose)
    pieces = list(run_tasks(fit, read_windows(), len(spans), n_jobs, progress, batch_size))

    labels = _consistent([piece.labels for piece in pieces], settings.k)
    losses = np.array([piece.information_loss for piece in pieces])
    status = np.where(is_good, np.where(np.isnan(losses), "flat", "ok"), "bad")
    warn_of_trouble(pieces, "windows")
    if (flat := (labels[status != "bad"] == LEFT_OUT).any(axis=0)).any():
        warn(f"{listing(channels.where(flat))} did not vary in some windows, and have -1 there.")
    times = samples.t_first + (spans - samples.segments[epoch, :1]) / (samples.sfreq or 1)
    return SlidingResult(
        ch_names=recording.ch_names,
        start=times[:, 0],
        stop=times[:, 1],
        epoch=epoch if samples.is_epoched else None,
        labels=labels,
        information_loss=losses,
        objective_value=np.array([piece.objective_value for piece in pieces]),
        is_exact=np.array([piece.is_exact for piece in pieces]),
        status=status.tolist(),
        sfreq=samples.sfreq,
    )


def _windows(
    samples: Samples, window: float | None, step: float | None, n_channels: int
) -> tuple[Ints, Ints]:
    """The epoch and the span of each window."""
    if window is None:
        if not samples.is_epoched or step is not None:
            raise ValueError(f"Give the length of a window in {samples.unit}: window=...")
        return np.arange(len(samples.segments)), samples.segments
    size = samples.count("window", window, least=2)
    stride = size if step is None else samples.count("step", step, least=1)
    counts = ((samples.lengths - size) // stride + 1).clip(min=0)
    if not counts.any():
        raise ValueError(
            f"window={window:g} is longer than the data, which has "
            f"{samples.lengths.max() / (samples.sfreq or 1):g} {samples.unit}. Use a shorter one."
        )
    what = f"The labels of {counts.sum():,} windows"
    check_fits_in_memory(int(counts.sum()) * (3 * n_channels + 64), what, "Use a larger step.")
    epoch = np.repeat(np.arange(len(counts)), counts)
    starts = samples.segments[epoch, 0] + stride * np.concatenate([*map(np.arange, counts)])
    return epoch, np.column_stack([starts, starts + size])


def _inside_one(windows: Ints, spans: Ints) -> Bools:
    """Whether each window lies within a single usable span."""
    latest = spans[:, 0].searchsorted(windows[:, 0], "right") - 1
    return (latest >= 0) & (windows[:, 1] <= spans[latest, 1])


def _fit_window(channels: Channels, settings: Settings, data: Moments | Floats | None) -> Piece:
    if data is None:
        return Piece(np.full(len(channels), LEFT_OUT))
    return fit_piece(data, channels, settings)


def _consistent(partitions: list[Ints], k: int) -> Ints:
    """Match each window to the group that each channel was last seen in, across any gap."""
    labels, last = np.array(partitions), np.full(len(partitions[0]), LEFT_OUT)
    for row in labels:
        row[:] = matched(row, last, k)
        last = np.where(row == LEFT_OUT, last, row)
    return labels
