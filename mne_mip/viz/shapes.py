"""The outline that each channel fills. A channel's value never leaves its own outline."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from mne_mip._utils.types import Floats
from mne_mip.viz.layout import Panel, spacing

_SAME_PLACE = 2e-3  # as a share of the panel's width
_WIDEST_GAP = 0.65  # in head radii; a cap that leaves more bare is not painted over the whole head
_REACH = 1.0  # how far its cells then extend, in typical distances between sensors


class Shapes(NamedTuple):
    outlines: list[Floats]
    centres: Floats  # where to write on each
    are_cells: bool
    radius: float  # of a marker
    most_sharing: int  # the most channels at one position


def shapes_of(panel: Panel) -> Shapes:
    """Cells that tile the scalp; or else discs, in slices where channels share a position."""
    width = 2.0 if panel.on_head else float(np.ptp(panel.xy, axis=0).max()) or 1.0
    tree = KDTree(panel.xy)
    close = tree.sparse_distance_matrix(tree, _SAME_PLACE * width).tocsr()
    close.data[:] = 1
    _, site = connected_components(close, directed=False)
    _, first, sharing = np.unique(site, return_index=True, return_counts=True)
    gap = spacing(panel.xy[first], 0.3)
    radius = float(np.clip(0.47 * gap, 0.007 * width, 0.045 * width))

    if panel.may_fill and sharing.max() == 1:
        covers_head = tree.query(_circle(np.linspace(0, 1, 32)))[0].max() < _WIDEST_GAP
        reach = 1.0 if covers_head else min(_REACH * spacing(panel.xy, 0.75), 0.3)
        cells = [_cell(point, panel.xy, reach) for point in panel.xy]
        return Shapes(cells, panel.xy, True, radius, 1)

    # A disc shrinks where its neighbours are close, so that none hides another.
    room = KDTree(panel.xy[first]).query(panel.xy[first], k=2)[0][:, 1]
    radii = np.clip(0.55 * room, 0.4 * radius, radius)
    outlines, centres, taken = [], [], np.zeros_like(sharing)
    for point, place in zip(panel.xy, site, strict=True):
        turns = np.linspace(taken[place], taken[place] + 1, 33) / sharing[place] + 0.25
        taken[place] += 1
        outline = point + radii[place] * _circle(turns)
        outlines.append(outline if sharing[place] == 1 else np.vstack([point, outline]))
        centres.append(point if sharing[place] == 1 else (point + outline[16]) / 2)
    return Shapes(outlines, np.array(centres), False, radius, int(sharing.max()))


def _circle(turns: Floats) -> Floats:
    return np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])


def _cell(point: Floats, others: Floats, reach: float) -> Floats:
    """The places within reach that are nearer to a point than to any other."""
    outline = point + reach * _circle(np.linspace(0, 1, 64, endpoint=False))
    distance = np.linalg.norm(others - point, axis=1)
    for index in np.argsort(distance)[1:]:
        if distance[index] > 2 * np.linalg.norm(outline - point, axis=1).max():
            break
        beyond = (outline - (point + others[index]) / 2) @ (others[index] - point)
        following, next_beyond = np.roll(outline, -1, axis=0), np.roll(beyond, -1)
        crosses = (beyond > 0) != (next_beyond > 0)
        share = np.divide(beyond, beyond - next_beyond, out=np.zeros(len(beyond)), where=crosses)
        corners = np.stack(
            [outline, outline + share[:, np.newaxis] * (following - outline)], axis=1
        )
        outline = corners[np.column_stack([beyond <= 0, crosses])]
    return outline
