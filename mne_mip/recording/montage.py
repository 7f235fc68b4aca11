"""Finding positions for channels by name, however the recording system spelled them."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np

from mne_mip._utils.text import listing
from mne_mip._utils.types import Floats
from mne_mip.recording.channels import UNKNOWN_TYPE, Channels

STANDARD_MONTAGE = "colin27_1005"

_RENAMED = {"standard_1005": "colin27_1005", "standard_1020": "colin27_1020"}
_PREFIX = re.compile(r"^(eeg|pol)[\s_:-]+")
# Only a common reference is stripped: a bipolar pair such as Fp1-F7 has no one position.
_REFERENCE = re.compile(r"[\s_:/-]+(ref\d?|le|ar|av|avg|avr|car|cms|org|a1a2|a12|[am][12])$")
_PLACEABLE = ("eeg", "csd", UNKNOWN_TYPE)


def with_montage(channels: Channels, montage: Any) -> Channels:
    """Give channels the positions of a montage.

    "auto" assumes the 10-05 system, but only if no EEG channel has a position and most names
    belong to it: other caps have a few names, such as C3, that mean a different place.
    """
    if montage is None:
        return channels
    automatic = isinstance(montage, str) and montage == "auto"
    wanted = np.isin(channels.types, _PLACEABLE)
    if automatic and (not wanted.any() or np.isfinite(channels.positions[wanted]).any()):
        return channels
    if not automatic:
        wanted |= np.isin(channels.types, ("ecog", "seeg", "dbs"))

    title, known = _positions(STANDARD_MONTAGE if automatic else montage)
    nowhere = np.full(3, np.nan)
    found = np.array([known.get(name, known.get(_bare(name), nowhere)) for name in channels.names])
    placed = wanted & np.isfinite(found[:, 0])
    if automatic and 2 * placed.sum() <= wanted.sum():
        return channels
    if not placed.any():
        raise ValueError(
            f"None of the EEG channels ({listing(channels.names, 4)}) is in the montage {title}. "
            "Choose the montage of this cap, or rename the channels."
        )
    types = [
        "eeg" if kind == UNKNOWN_TYPE and has_place else kind
        for kind, has_place in zip(channels.types, placed, strict=True)
    ]
    positions = np.where(wanted[:, np.newaxis], found, channels.positions)
    return replace(channels, types=tuple(types), positions=positions, assumed_montage=title)


def _bare(name: str) -> str:
    """'EEG Fp2-Ref' and 'Fp2.' both become 'fp2'."""
    return _REFERENCE.sub("", _PREFIX.sub("", name.casefold().strip(". _"))).strip(". _")


def _positions(montage: Any) -> tuple[str, dict[str, Floats]]:
    if isinstance(montage, mne.channels.DigMontage):
        return "that was given", _in_head_frame(montage)
    if not isinstance(montage, str | Path):
        raise TypeError(
            f"montage must be 'auto', None, a name, a file or a DigMontage; got {montage!r}."
        )
    name = _RENAMED.get(str(montage), str(montage))
    if name in mne.channels.get_builtin_montages():
        return name, _builtin(name)
    if not Path(name).is_file():
        raise ValueError(
            f"The montage {name!r} is neither a file nor one of "
            f"{', '.join(mne.channels.get_builtin_montages())}."
        )
    return Path(name).name, _in_head_frame(mne.channels.read_custom_montage(name))


@cache
def _builtin(name: str) -> dict[str, Floats]:
    return _in_head_frame(mne.channels.make_standard_montage(name))


def _in_head_frame(montage: Any) -> dict[str, Floats]:
    """Positions under their exact names, and under their bare names."""
    layout = montage.get_positions()
    names, points = list(layout["ch_pos"]), np.array(list(layout["ch_pos"].values()))
    if all(layout[landmark] is not None for landmark in ("nasion", "lpa", "rpa")):
        to_head = mne.channels.compute_native_head_t(montage, verbose="error")
        points = mne.transforms.apply_trans(to_head, points)
    exact = dict(zip(names, points, strict=True))
    return {_bare(name): point for name, point in exact.items()} | exact
