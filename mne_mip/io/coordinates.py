"""Positions as FieldTrip, BIDS and NWB give them."""

from typing import Any

import numpy as np

from mne_mip._utils.types import Floats

_METRES = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001}
_HEAD_RADIUS = 0.1  # metres
# How the names of the systems begin in which x points to the nose, and y to the left ear.
_NOSE_FIRST = ("ctf", "bti", "4d", "yokogawa", "kit", "ricoh", "eeglab", "als")
_SYSTEMS = {
    "head": (*_NOSE_FIRST, "captrak", "elekta", "neuromag", "chieti", "itab"),
    "mri": ("fsnative",),
    "scanner": ("acpc", "scanras"),
    "mni": ("mni", "icbm", "fsaverage", "spm"),
}


def in_head_frame(points: Any, system: str, unit: Any) -> Floats:
    """Convert points to metres, with x to the right and y to the nose.

    If the unit is unknown, the one is assumed that makes the points about as large as a head.
    """
    points = np.array(points, dtype=np.float64)
    points[~np.isfinite(points).all(axis=1) | ~points.any(axis=1)] = np.nan
    if system.lower().startswith(_NOSE_FIRST):
        points = points[:, [1, 0, 2]] * [-1, 1, 1]
    if str(unit) in _METRES:
        return points * _METRES[str(unit)]
    size = np.nanmax(np.abs(points), initial=0.0)
    return points * min(_METRES.values(), key=lambda scale: abs(size * scale - _HEAD_RADIUS))


def frame_named(system: str) -> str:
    """Which of `FRAMES` a coordinate system of BIDS or FieldTrip stands for."""
    name = system.lower()
    return next((frame for frame, starts in _SYSTEMS.items() if name.startswith(starts)), "unknown")
