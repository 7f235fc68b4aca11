"""Opening the formats for which MNE's reader needs to be told more than the path."""

import gzip
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from mne_mip._utils.text import listing
from mne_mip._utils.types import Floats
from mne_mip.recording.positions import turn_from_curry

_NO_RECORDING = {
    FIFF.FIFFB_MNE_ICA: "an ICA solution",
    FIFF.FIFFB_MNE_FORWARD_SOLUTION: "a forward solution",
    FIFF.FIFFB_MNE_INVERSE_SOLUTION: "an inverse operator",
}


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


def open_nirx(part: Path) -> Any:
    return mne.io.read_raw_nirx(part.parent)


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


def open_edf(reader: str, path: Path) -> Any:
    """MNE joins the records of a discontinuous EDF+ or BDF+ file, so mark the pauses."""
    raw = open_raw(reader, path)
    starts, duration = _record_starts(path)
    lost = np.diff(starts) - duration
    if not (is_pause := np.abs(lost) > max(1 / raw.info["sfreq"], 1e-3)).any():
        return raw
    # Its annotations are on the clock, which ran on during the pauses.
    events, recorded = mne.read_annotations(path), duration * np.arange(len(starts))
    clock = np.column_stack([starts, starts + duration]).ravel() - starts[0]
    joined = np.column_stack([recorded, recorded + duration]).ravel()
    onsets, ends = np.interp([events.onset, events.onset + events.duration], clock, joined)
    annotations = mne.Annotations(onsets, ends - onsets, events.description)
    annotations.append(recorded[1:][is_pause], 0.0, "EDGE boundary")
    return raw.set_annotations(annotations)


def _record_starts(path: Path) -> tuple[Floats, float]:
    """When each record of a discontinuous file began, which opens its annotations; its length."""
    with path.open("rb") as file:
        header = file.read(256)
        if header[192:197] not in (b"EDF+D", b"BDF+D"):
            return np.empty(0), 0.0
        n_signals, width = int(header[252:256]), 3 if header.startswith(b"\xff") else 2
        fields = file.read(256 * n_signals)
        labels = np.char.strip(np.frombuffer(fields, "S16", n_signals))
        sizes = width * np.frombuffer(fields, "S8", n_signals, 216 * n_signals).astype(int)
        starts = []
        for signal in np.flatnonzero(np.char.endswith(labels, b"DF Annotations"))[:1]:
            first = file.tell() + sizes[:signal].sum()
            for position in range(first, path.stat().st_size, sizes.sum()):
                file.seek(position)
                if onset := re.match(rb"[+-][\d.]+", file.read(sizes[signal])):
                    starts.append(float(onset[0]))
    return np.array(starts), float(header[244:252])
