"""NumPy arrays and tables."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from mne_mip._utils.choices import TABLE_OPTIONS
from mne_mip._utils.limits import check_fits_in_memory
from mne_mip.io.mne_files import FILTER_REMEDY, band_edges, band_note
from mne_mip.io.options import FileOptions
from mne_mip.io.tables import SpikeTable, read_table
from mne_mip.recording.arrays import from_array, from_matrix
from mne_mip.recording.channels import Channels
from mne_mip.recording.inputs import transposed_message
from mne_mip.recording.montage import with_montage
from mne_mip.recording.samples import time_range
from mne_mip.recording.signals import Signals
from mne_mip.recording.spikes import Trial, from_spikes

_SURELY_TRANSPOSED = 2000  # channels, where there are also far fewer samples


def read_npy(path: Path, options: FileOptions) -> Signals:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        raise ValueError(
            f"It is not a whole .npy array of plain numbers ({str(error).rstrip('.')}). Pickled "
            "objects are never read; save a numeric array with numpy.save."
        ) from error
    return from_values(array, options)


def read_text(path: Path, options: FileOptions) -> Signals:
    table = read_table(path, **options.among(*TABLE_OPTIONS))
    if isinstance(table, SpikeTable):
        return _from_spike_table(table, options).noted(table.notes)
    return from_values(table.values, options, table.names, table.sfreq).noted(table.notes)


def bin_size_of(options: FileOptions) -> float:
    if options.get("bin_size") is None:
        raise ValueError("Spikes need a bin size. Give one, such as --bin-size 20ms.")
    return options.get("bin_size")


def picked(recording: Signals, options: FileOptions) -> Signals:
    """Apply --picks, by name or index, to a recording without types; then drop flat channels."""
    if picks := options.get("picks"):
        names = recording.source_channels.names
        chosen = [names[p] if isinstance(p, int) and p < len(names) else str(p) for p in picks]
        recording = recording.pick(list(dict.fromkeys(chosen)))
    return recording.without_flat() if recording.has_samples else recording


def _from_spike_table(table: SpikeTable, options: FileOptions) -> Signals:
    """A list of spikes does not say when recording began: at 0, unless they start far from it."""
    bin_size, times = bin_size_of(options), list(table.times.values())
    first, last = min(unit[0] for unit in times), max(unit[-1] for unit in times)
    start = 0.0 if 0 <= first <= 0.05 * last else first - first % bin_size
    start, stop = options.get("tmin", start), options.get("tmax", last)
    if start >= min(stop, last) or stop <= first:
        raise ValueError(f"The spikes lie from {first:g} to {last:g} s. Check --tmin and --tmax.")
    recording = from_spikes(list(table.times), [Trial(times, float(start), float(stop))], bin_size)
    return picked(recording, options).noted([f"Spikes from {start:g} to {stop:g} s were counted."])


def from_values(
    values: Any,
    options: FileOptions,
    names: tuple[str, ...] | None = None,
    sfreq: float | None = None,
) -> Signals:
    values = np.asarray(values)
    channels = None if names is None else Channels.named(names)
    channels = channels and with_montage(channels, options.get("montage", "auto"))
    if options.get("precomputed"):
        return picked(from_matrix(values, channels), options)
    if options.get("transpose") and values.ndim > 1:
        if names is not None:
            raise ValueError("The header names the columns as channels. Leave out --transpose.")
        values = np.moveaxis(values, -1, 0)  # (channels, times[, epochs]), as EEGLAB has it
    sfreq, notes = options.get("sfreq", sfreq), []
    recording = from_array(values, channels, sfreq)
    if message := transposed_message(recording, "--transpose"):
        if len(recording.channels) >= _SURELY_TRANSPOSED:
            raise ValueError(message)
        recording.noted(warnings=[message])

    if timed := options.among("band", "tmin", "tmax"):
        if sfreq is None:
            raise ValueError(
                f"--{next(iter(timed))} needs the sampling rate. Give it with --sfreq."
            )
        signals = values.T if values.ndim == 2 else values  # time comes last
        if "band" in timed:
            check_fits_in_memory(values.size, "Filtering this array", FILTER_REMEDY)
            # Without its offset, a flat channel is exactly 0, and stays so.
            offset = (signals[:1] if values.ndim == 3 else signals)[..., :1].astype(np.float64)
            edges = band_edges(timed["band"], sfreq)
            signals = mne.filter.filter_data(signals - offset, sfreq, *edges)
            notes.append(band_note(timed["band"]))
        span = time_range(timed.get("tmin"), timed.get("tmax"), 0.0, signals.shape[-1], sfreq)
        signals = signals[..., slice(*span)]
        origin = replace(recording.origin, options=options.among("tmin", "tmax"))
        recording = from_array(signals.T if values.ndim == 2 else signals, channels, sfreq, origin)
    return picked(recording, options).noted(notes)
