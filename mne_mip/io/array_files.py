"""NumPy arrays and tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mne_mip._utils.choices import TABLE_OPTIONS
from mne_mip.io.options import FileOptions
from mne_mip.io.spike_files import from_spike_times
from mne_mip.io.tables import SpikeTable, read_table
from mne_mip.recording.arrays import from_array, from_matrix
from mne_mip.recording.channels import Channels
from mne_mip.recording.inputs import transposed_message
from mne_mip.recording.runs import with_breaks
from mne_mip.recording.signals import Signals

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
        return from_spike_times(table.times, options).noted(table.notes)
    marks = dict.fromkeys(table.rejected, "rejected")
    signals = from_values(table.values, options, table.names, table.sfreq, marks, table.breaks)
    return signals.noted(table.notes)


def from_values(
    values: Any,
    options: FileOptions,
    names: tuple[str, ...] | None = None,
    sfreq: float | None = None,
    marks: Mapping[str, str] | None = None,
    breaks: tuple[int, ...] = (),
) -> Signals:
    values = np.asarray(values)
    channels = None if names is None else Channels.named(names)
    if options.get("precomputed"):
        return options.applied(from_matrix(values, channels), marks)
    if options.get("transpose") and values.ndim > 1:
        if names is not None:
            raise ValueError("The header names the columns as channels. Leave out --transpose.")
        values = np.moveaxis(values, -1, 0)  # (channels, times[, epochs]), as EEGLAB has it
    whole = from_array(values, channels, options.get("sfreq", sfreq))
    if breaks and not options.get("transpose"):
        whole = whole.with_samples(with_breaks(whole.samples("Reading"), breaks))
        if options.among("tmin", "tmax"):
            whole.noted(["--tmin and --tmax count the recorded time, without the pauses."])
    if message := transposed_message(whole, "--transpose"):
        if len(whole.channels) >= _SURELY_TRANSPOSED:
            raise ValueError(message)
        whole.noted(warnings=[message])
    return options.applied(whole, marks)
