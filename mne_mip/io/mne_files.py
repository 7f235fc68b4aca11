"""Files that MNE reads."""

from pathlib import Path
from typing import Any

import mne

from mne_mip._utils.checks import warn
from mne_mip._utils.text import listing
from mne_mip.io.options import FileOptions
from mne_mip.recording.mne_adapter import open_mne
from mne_mip.recording.selection import Selection
from mne_mip.recording.signals import Signals

FILTER_REMEDY = "Filter it beforehand, or leave out --band."


def read(path: Path, suffix: str, options: FileOptions) -> Any:
    """A Raw, Epochs or Covariance, or a list of Evoked, without loading the samples."""
    if suffix == ".fif":
        kind = mne.what(path)
        if kind == "epochs":
            return mne.read_epochs(path, preload=False)
        if kind == "evoked":
            return mne.read_evokeds(path)
        if kind == "cov":
            return mne.read_cov(path)
    if suffix == ".mat":
        return mne.io.read_raw_fieldtrip(path, None, options.get("variable", "data"))
    try:
        return mne.io.read_raw(path)
    except TypeError:
        if suffix != ".set":
            raise
        return mne.read_epochs_eeglab(path)


def prepare(inst: Any, options: FileOptions) -> Signals:
    """Apply the options to an object that is ours to change."""
    notes = []
    if isinstance(inst, list):
        inst = _condition(inst, options.get("condition"))
        notes.append(f"The condition is {inst.comment}.")
    selection = Selection(options.get("picks"), options.get("exclude", ()), from_file=True)
    if isinstance(inst, mne.Covariance):
        info = options.get("info") and mne.io.read_info(options.get("info"))
        return open_mne(inst, selection, info=info, **options.among("proj", "montage"))
    names = ("tmin", "tmax", "band", "reject_by_annotation", "proj", "montage")
    return open_mne(inst, selection, **options.among(*names)).noted(notes)


def band_edges(band: list[float], sfreq: float) -> tuple[float | None, float | None]:
    """The edges as MNE takes them."""
    if max(band) >= sfreq / 2:
        raise ValueError(
            f"--band must lie below {sfreq / 2:g} Hz, half the sampling rate. Lower it."
        )
    return band[0] or None, band[1] or None


def band_note(band: list[float]) -> str:
    edges = [
        f"{word} {edge:g} Hz" for word, edge in zip(("above", "below"), band, strict=True) if edge
    ]
    return f"The data was filtered to keep what lies {' and '.join(edges)} (zero-phase FIR)."


def _condition(evokeds: list[Any], wanted: str | None) -> Any:
    names = [evoked.comment for evoked in evokeds]
    if wanted is None:
        if len(evokeds) > 1:
            warn(f"Only the first condition is used. --condition chooses among {listing(names)}.")
        return evokeds[0]
    if wanted not in names:
        raise ValueError(f"There is no condition {wanted!r}. Choose among {listing(names)}.")
    return evokeds[names.index(wanted)]
