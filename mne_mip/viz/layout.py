"""Where each channel is drawn: one flat panel for each channel type."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy.spatial import KDTree

from mne_mip._utils.text import listing
from mne_mip._utils.types import Floats, Ints
from mne_mip.recording.arrays import by_name
from mne_mip.recording.channels import UNKNOWN_TYPE, Channels
from mne_mip.recording.mne_info import channels_of
from mne_mip.recording.montage import with_montage

_TITLES = {
    "eeg": "EEG",
    "csd": "Current source density",
    "mag": "Magnetometers",
    "grad": "Gradiometers",
    "ecog": "ECoG",
    "seeg": "sEEG",
    "dbs": "DBS",
    "eog": "EOG",
    "hbo": "fNIRS, HbO",
    "hbr": "fNIRS, HbR",
    "fnirs_cw_amplitude": "fNIRS, amplitude",
    "fnirs_od": "fNIRS, optical density",
    "unit": "Units",
    UNKNOWN_TYPE: "",
}
_FILLED = ("eeg", "csd", "mag")
_INSIDE_THE_HEAD = ("ecog", "seeg", "dbs")
_VIEWS = {
    (0, 1): ("left to right", "posterior to anterior"),
    (1, 2): ("posterior to anterior", "inferior to superior"),
    (0, 2): ("left to right", "inferior to superior"),
}
_USUAL_HEAD_CENTRE = np.array([0.0, 0.0, 0.04])


class Panel(NamedTuple):
    """The channels of one type that have a position."""

    title: str
    indices: Ints
    xy: Floats
    on_head: bool = False  # the head is the unit circle, with the nose up
    may_fill: bool = False
    axis_names: tuple[str, str] | None = None


class Layout(NamedTuple):
    panels: list[Panel]
    names: tuple[str, ...]
    unplaced: list[str]
    assumed_montage: str | None


def lay_out(channels: Channels, info: Any, pos: Any) -> Layout:
    """Place the channels at `pos`, or at the positions in `info`, or at their own."""
    if info is not None:
        channels = _from_info(channels, info)
    if pos is None and not channels.assumed_montage:
        channels = with_montage(channels, "auto")
    points = channels.positions if pos is None else _given_points(channels, pos)
    placed, types = np.isfinite(points).all(axis=1), np.array(channels.types)
    if not placed.any():
        raise ValueError(
            f"No channel has a position ({listing(channels.names, 4)}). Pass info= or pos=, set a "
            "montage before fitting, or use plot_matrix."
        )
    panels = []
    for kind in dict.fromkeys(types[placed].tolist()):
        indices, title = np.flatnonzero(placed & (types == kind)), _TITLES.get(kind, kind)
        if pos is not None:
            panels.append(Panel(title, indices, points[indices]))
        elif kind in _INSIDE_THE_HEAD:
            view = max(_VIEWS, key=lambda axes: spacing(points[indices][:, axes], 0.25))
            panels.append(
                Panel(title, indices, 1e3 * points[indices][:, view], False, False, _VIEWS[view])
            )
        else:
            panels.append(
                Panel(title, indices, _from_above(points[indices]), True, kind in _FILLED)
            )
    montage = channels.assumed_montage if pos is None else None
    return Layout(panels, channels.names, channels.where(~placed), montage)


def spacing(points: Floats, quantile: float = 0.5) -> float:
    """A typical distance from a point to its nearest neighbour."""
    if len(points) < 2:
        return np.inf
    return float(np.quantile(KDTree(points).query(points, k=2)[0][:, 1], quantile))


def _from_info(channels: Channels, info: Any) -> Channels:
    if not isinstance(info, mne.Info):
        raise TypeError(
            f"info must be an mne.Info, such as raw.info; got {type(info).__name__}. "
            "Pass coordinates as pos=."
        )
    known = channels_of(info)
    if channels.has_names:
        rows = {name: row for row, name in enumerate(known.names)}
        found = np.array([name in rows for name in channels.names])
        if not found.any():
            known.locate(channels.names)
        chosen = known.select(np.array([rows.get(name, 0) for name in channels.names]))
        positions = np.where(found[:, np.newaxis], chosen.positions, np.nan)
        return replace(chosen, names=channels.names, positions=positions)
    if len(known) != len(channels):
        raise ValueError(
            f"info has {len(known)} channels, and the fit had {len(channels)} without names. "
            "Pass the info of exactly those channels, in their order: see mne.pick_info."
        )
    return known


def _given_points(channels: Channels, pos: Any) -> Floats:
    if isinstance(pos, Mapping):
        pos = [pos.get(name, (np.nan, np.nan)) for name in channels.names]
    points = np.asarray(by_name(pos, channels.names), dtype=np.float64)
    if points.shape != (len(channels), 2):
        raise ValueError(
            f"pos has shape {points.shape}, and needs ({len(channels)}, 2): an x and a y for each "
            "channel in ch_names_."
        )
    return points


def _from_above(points: Floats) -> Floats:
    """Project so that distance from the middle is angle from the vertex, and all lie inside."""
    x, y, z = (points - _head_centre(points)).T
    angle, direction = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    radius = 0.93 * angle / max(angle.max(), np.pi / 2)
    return radius[:, np.newaxis] * np.column_stack([np.cos(direction), np.sin(direction)])


def _head_centre(points: Floats) -> Floats:
    """The centre of the sphere that fits the sensors, if they cover enough of one to tell."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    solution, _, rank, _ = np.linalg.lstsq(design, (points**2).sum(axis=1))
    centre = solution[:3] * [0, 1, 1]  # the head's midline is at x = 0
    radius = np.linalg.norm(points - centre, axis=1).mean()
    is_plausible = np.linalg.norm(centre) < 0.7 * radius < np.ptp(points[:, :2], axis=0).min()
    return centre if rank == 4 and len(points) >= 8 and is_plausible else _USUAL_HEAD_CENTRE
