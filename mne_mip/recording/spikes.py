"""Spike times, counted in bins as they are read."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mne_mip._utils.limits import MAX_BINS, check_channel_count
from mne_mip._utils.text import counted
from mne_mip._utils.types import Floats, Ints
from mne_mip.recording.channels import Channels
from mne_mip.recording.samples import Samples
from mne_mip.recording.signals import Origin, Signals

# A time this close below an edge, as a share of a bin, lies on the edge. Elephant does the same.
_EDGE_TOLERANCE = 1e-8


class Trial(NamedTuple):
    """Each unit's spikes, and the stretch to bin, in seconds."""

    times: Sequence[Floats]
    t_start: float
    t_stop: float


def from_spikes(
    names: Sequence[str], trials: Sequence[Trial], bin_size: float, is_epoched: bool = False
) -> Signals:
    """Count spikes in half-open bins. A last partial bin is dropped, and silent units too."""
    check_channel_count(len(names), "Pass fewer units.")
    lengths = _bin_counts(trials, bin_size)
    bins: list[list[Ints]] = [[] for _ in names]
    for trial, n_bins, offset in zip(trials, lengths, np.cumsum([0, *lengths]), strict=False):
        for name, unit, times in zip(names, bins, trial.times, strict=True):
            if not np.isfinite(times).all():
                raise ValueError(
                    f"The spike times of {name} contain NaN or infinity. Remove those."
                )
            index = _bin_of(times - trial.t_start, bin_size)
            unit.append(offset + np.sort(index[(index >= 0) & (index < n_bins)]).astype(np.int64))

    read = partial(_count, [np.concatenate(unit) for unit in bins])
    samples = Samples.end_to_end(read, lengths, 1 / bin_size, trials[0].t_start, is_epoched)
    options = {"bin_size": bin_size, "t_start": trials[0].t_start, "t_stop": trials[0].t_stop}
    recording = Signals(Channels.named(names, "unit"), samples, Origin("spike trains", options))
    return recording.without_flat(noun="silent or constant unit")


def _bin_of(elapsed: Floats | float, bin_size: float) -> Floats:
    return np.floor(elapsed / bin_size + _EDGE_TOLERANCE)


def _bin_counts(trials: Sequence[Trial], bin_size: float) -> list[int]:
    durations = np.array([trial.t_stop - trial.t_start for trial in trials])
    counts = _bin_of(durations, bin_size)
    unit = "A plain number is taken as seconds: 20 ms is 0.02."
    if counts.sum() > MAX_BINS:
        raise ValueError(
            f"Bins of {bin_size:g} s over {durations.sum():g} s make {counts.sum():.3g} bins, and "
            f"the limit is {MAX_BINS:,}. Is the bin size, or a time, in the wrong unit? {unit}"
        )
    if counts.min() < 1 or counts.sum() < 2:
        raise ValueError(
            f"Bins of {bin_size:g} s leave {counted(int(counts.min()), 'bin')} in a stretch of "
            f"{durations.min():g} s. Use a smaller bin size. {unit}"
        )
    return counts.astype(int).tolist()


def _count(bins: list[Ints], start: int, stop: int) -> Floats:
    counts = np.empty((stop - start, len(bins)), order="F")
    for column, unit in zip(counts.T, bins, strict=True):
        first, last = unit.searchsorted([start, stop])
        column[:] = np.bincount(unit[first:last] - start, minlength=stop - start)
    return counts
