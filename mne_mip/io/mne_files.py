"""Files that MNE reads, each through the reader of its format."""

import gzip
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from mne_mip._utils.checks import warn
from mne_mip._utils.text import listing
from mne_mip.io import bids
from mne_mip.io.failures import reading
from mne_mip.io.options import FileOptions
from mne_mip.recording.mne_adapter import open_mne
from mne_mip.recording.positions import turn_from_curry
from mne_mip.recording.signals import Signals


def read(
    opener: Callable[[Path], Any],
    title: str,
    modules: tuple[str, ...],
    path: Path,
    options: FileOptions,
) -> Signals:
    """Open a file without loading its samples, and apply its sidecars and the options."""
    with reading(title, *modules):
        inst = opener(path)
        if isinstance(inst, mne.io.BaseRaw):  # a file that was cut short fails here, not later
            inst.get_data(start=inst.n_times - 1)
        elif isinstance(inst, mne.BaseEpochs) and not inst.preload:
            inst[-1].get_data()
    if isinstance(inst, str):
        raise ValueError(
            f"This FIF file holds {inst}. Give raw, epochs, evoked or covariance data."
        )
    notes = []
    if isinstance(inst, list):
        inst = _condition(inst, options.get("condition"))
        notes.append(f"The condition is {inst.comment}.")
    if not isinstance(inst, mne.Covariance):
        inst = bids.with_sidecars(inst, path, notes)
    return prepare(inst, options).noted(notes)


def prepare(inst: Any, options: FileOptions) -> Signals:
    if isinstance(inst, mne.Covariance):
        with reading("the FIF file of --info"):
            info = options.get("info") and mne.io.read_info(options.get("info"))
        return open_mne(inst, options.selection(), info=info, **options.among("proj", "montage"))
    names = ("tmin", "tmax", "band", "reject_by_annotation", "proj", "montage")
    return open_mne(inst, options.selection(), **options.among(*names))


def open_raw(reader: str, path: Path) -> Any:
    """Call one of MNE's ``read_raw_*``."""
    if not hasattr(mne.io, f"read_raw_{reader}"):
        raise ImportError(f"a later mne than {mne.__version__}")
    return getattr(mne.io, f"read_raw_{reader}")(path)


def open_fif(path: Path) -> Any:
    """What the file holds, with its projectors as they are; or the name of what is no recording."""
    has_covariance = False
    for block in _fif_blocks(path):
        if block in (FIFF.FIFFB_RAW_DATA, FIFF.FIFFB_CONTINUOUS_DATA, FIFF.FIFFB_IAS_RAW_DATA):
            return mne.io.read_raw_fif(path, allow_maxshield=True)
        if block == FIFF.FIFFB_MNE_EPOCHS:
            return mne.read_epochs(path, proj=False, preload=False)
        if block == FIFF.FIFFB_EVOKED:
            return mne.read_evokeds(path, proj=False, allow_maxshield=True)
        if block in _NO_RECORDING:
            return _NO_RECORDING[block]
        has_covariance |= block == FIFF.FIFFB_MNE_COV
    return mne.read_cov(path) if has_covariance else "no samples, or was cut short before them"


_NO_RECORDING = {
    FIFF.FIFFB_MNE_ICA: "an ICA solution",
    FIFF.FIFFB_MNE_FORWARD_SOLUTION: "a forward solution",
    FIFF.FIFFB_MNE_INVERSE_SOLUTION: "an inverse operator",
}


def _fif_blocks(path: Path) -> Iterator[int]:
    """The kind of each block. A FIF file is a chain of tags: kind, type, size, next, and data."""
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        if file.read(4) != struct.pack(">i", FIFF.FIFF_FILE_ID):
            raise ValueError("it does not begin as one")
        position = 0
        while file.seek(position) == position and len(tag := file.read(20)) == 20:
            kind, _, size, following, value = struct.unpack(">iiIii", tag)
            if kind == FIFF.FIFF_BLOCK_START:
                yield value
            position = max(following, position + 16 + size)


def open_eeglab(path: Path) -> Any:
    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError as error:  # which is how MNE says that the file has several trials
        if "trials" not in str(error):
            raise
    return mne.read_epochs_eeglab(path)


def open_bti(path: Path) -> Any:
    """A data file, or a folder with one, beside its `config` and perhaps its `hs_file`."""
    if path.is_dir():
        path, *others = bti_files(path)
        if others:
            raise ValueError(
                f"give one of its data files: {listing(p.name for p in [path, *others])}"
            )
    shape = path.with_name("hs_file")
    return mne.io.read_raw_bti(path, path.with_name("config"), shape if shape.exists() else None)


def bti_files(folder: Path) -> list[Path]:
    files = sorted(folder.glob("*,rf*")) if (folder / "config").is_file() else []
    return [path for path in files if path.suffix not in (".m4d", ".xyz")]


def open_curry(path: Path) -> Any:
    return turn_from_curry(mne.io.read_raw_curry(path))


def open_neuroscan(path: Path) -> Any:
    return mne.io.read_raw_cnt(path, data_format=f"int{8 * _neuroscan_width(path)}")


def _neuroscan_width(path: Path) -> int:
    """The bytes in a sample, which the header does not state.

    They follow from its counts where those agree. Otherwise the values tell: of 32-bit samples,
    the upper halves hardly vary beside the lower ones.
    """
    with path.open("rb") as file:
        header = file.read(900)
        (n_channels,) = struct.unpack_from("<H", header, 370)
        (n_times,) = struct.unpack_from("<i", header, 864)
        (events_at,) = struct.unpack_from("<I", header, 886)
        n_bytes = events_at - file.seek(900 + 75 * n_channels)
        if n_bytes in (2 * n_channels * n_times, 4 * n_channels * n_times) and n_bytes > 0:
            return n_bytes // (n_channels * n_times)
        data = file.read(min(n_bytes, 2**22) if n_bytes > 0 else 2**22)
    words = np.frombuffer(data[: len(data) - len(data) % (4 * n_channels)], "<i2")
    lower, upper = words.reshape(-1, n_channels, 2).std(axis=0).mean(axis=0)
    return 4 if upper < lower / 5 else 2


def _condition(evokeds: list[Any], wanted: str | None) -> Any:
    names = [evoked.comment for evoked in evokeds]
    if wanted is None:
        if len(evokeds) > 1:
            warn(f"Only the first condition is used. --condition chooses among {listing(names)}.")
        return evokeds[0]
    if wanted not in names:
        raise ValueError(f"There is no condition {wanted!r}. Choose among {listing(names)}.")
    return evokeds[names.index(wanted)]
