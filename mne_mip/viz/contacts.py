"""Intracranial contacts and the centroids of volume labels, in three anatomical views."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection

from mne_mip._utils.types import Floats, Ints
from mne_mip.recording.channels import LABEL_TYPE, Channels
from mne_mip.viz import style
from mne_mip.viz.anatomy import Mesh
from mne_mip.viz.colouring import Colouring
from mne_mip.viz.layout import TITLES, shafts, spacing
from mne_mip.viz.render import VIEWS, Picture, render

_PIXELS = 450
_MARGIN = 0.11  # around each view, as a share of the greatest length of what is drawn
_ENDS = {"left": "AP", "right": "PA", "back": "LR", "top": "LR"}
_MOST_LABELS_NAMED = 20


def draw_points(
    axes: Axes,
    channels: Channels,
    points: Floats,
    colouring: Colouring,
    meshes: Sequence[Mesh],
    texts: list[str],
) -> None:
    """Draw a row of views for each channel type, between x = 0 and 1, below y = 0.

    `points` are in mm, and NaN for the channels that are not to be drawn. All views have one
    scale, and show the brain behind the points if there are `meshes`.
    """
    placed, types = np.isfinite(points[:, 0]), np.array(channels.types)
    everything = np.vstack([points[placed], *(mesh.points for mesh in meshes)])
    middle = (everything.min(axis=0) + everything.max(axis=0)) / 2
    lengths = np.ptp(everything, axis=0).clip(20)
    lengths += 2 * _MARGIN * lengths.max()
    views = ("right" if np.median(points[placed, 0]) > 0 else "left", "back", "top")
    widths, height = lengths[[1, 0, 0]], lengths[1:].max()
    scale, kinds = 1 / widths.sum(), list(dict.fromkeys(types[placed].tolist()))
    for view, right, width in zip(views, widths.cumsum(), widths, strict=True):
        pictures = [render(mesh, view, _PIXELS) for mesh in meshes]
        for row, kind in enumerate(kinds):
            top, centre = -row * height, right - width / 2
            shift = [centre, top - height / 2] - (middle @ VIEWS[view])[:2]
            for picture in pictures:
                _backdrop(axes, picture, scale * (picture.extent + shift.repeat(2)))
            chosen = np.flatnonzero(placed & (types == kind))
            seen = scale * (points @ VIEWS[view] + [*shift, 0])
            _discs(axes, seen, chosen, colouring, is_contact=kind != LABEL_TYPE)
            if kind != LABEL_TYPE or view == "top":  # where long names have most room
                _names(axes, channels, seen, chosen, texts)
            heading = f"{TITLES.get(kind, kind)}, from the {view}"
            axes.text(scale * centre, scale * top - 0.025, heading, **style.HEADING)
            for end, letter in zip((-0.45, 0.45), _ENDS[view], strict=True):
                x, y = scale * (centre + end * width), scale * (top - height / 2)
                axes.text(x, y, letter, size=7, color=style.FAINT, ha="center", va="center")
    bottom, bar = -scale * height * len(kinds), 20
    axes.plot([0.02, 0.02 + scale * bar], [bottom + 0.01] * 2, color=style.INK, lw=1.5)
    axes.text(0.02 + scale * bar / 2, bottom + 0.016, f"{bar} mm", size=7, ha="center")
    axes.update_datalim([(0, bottom), (1, 0)])


def _backdrop(axes: Axes, picture: Picture, extent: Any) -> None:
    """A hemisphere as if of glass: nearly clear, and darker where it turns from the viewer."""
    rgba = np.zeros((len(picture.light), 4), dtype=np.float32)
    rgba[:, 3] = 0.03 + 0.16 * (1 - picture.light)
    axes.imshow(picture.image(rgba, 0), origin="lower", extent=tuple(extent))


def _discs(axes: Axes, seen: Floats, chosen: Ints, colouring: Colouring, is_contact: bool) -> None:
    order = chosen[np.argsort(seen[chosen, 2], kind="stable")]  # the nearest are drawn last
    diameter = np.clip(0.95 * spacing(seen[chosen]), 0.007, 0.014 if is_contact else 0.016)
    is_ringed = colouring.values is not None and colouring.n_groups > 1
    discs = EllipseCollection(
        diameter,
        diameter,
        0,
        units="xy",
        offsets=seen[order, :2],
        offset_transform=axes.transData,
        facecolors=colouring.colours[order],
        edgecolors=colouring.group_colours[colouring.labels[order]] if is_ringed else style.INK,
        linewidths=1.0 if is_ringed else 0.3,
        zorder=3,
    )
    axes.add_collection(discs, autolim=False)


def _names(axes: Axes, channels: Channels, seen: Floats, chosen: Ints, texts: list[str]) -> None:
    """Name each electrode beside its outer end, and join the contacts of a depth electrode."""
    kind, xy = channels.types[chosen[0]], seen[:, :2]
    own = [texts[index] for index in chosen]
    is_sparse = 2 * np.count_nonzero(own) < len(own)
    style.write_apart(axes, xy[chosen], own, size=8 if is_sparse else 5)
    if kind == LABEL_TYPE:
        is_wanted = len(chosen) <= _MOST_LABELS_NAMED and not any(texts)
        electrodes = {channels.names[i]: np.array([i]) for i in chosen if is_wanted}
    else:
        electrodes = shafts(channels.names, chosen)
    ends, middle = [], xy[chosen].mean(axis=0)
    for contacts in electrodes.values():
        if kind != "ecog":
            axes.plot(*xy[contacts].T, color=style.FAINT, lw=0.6, zorder=2)
        tips = xy[contacts if kind == "ecog" else contacts[[0, -1]]]
        ends.append(tips[np.linalg.norm(tips - middle, axis=1).argmax()])
    style.write_apart(axes, ends, list(electrodes), size=6.5, avoid=xy[chosen])
