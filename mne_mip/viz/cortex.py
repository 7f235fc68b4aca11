"""Labels on the inflated cortex: lateral and medial views of both hemispheres."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import distance_transform_edt, maximum_filter, maximum_position
from scipy.spatial import KDTree

from mne_mip._utils.notes import warn
from mne_mip._utils.types import Bools, Floats, Ints
from mne_mip.recording.channels import Channels
from mne_mip.viz import style
from mne_mip.viz.anatomy import Anatomy, Mesh
from mne_mip.viz.colouring import Colouring
from mne_mip.viz.render import Picture, render

_PIXELS = 800  # along a hemisphere: 240 dots per inch in the default figure
_NO_LABEL, _BACKGROUND = -1, -2
_BARE_CORTEX = 0.86  # a light grey
_PITCH = np.array([1.05, 1.04])  # from one view to the next, in widths and heights of a view


def draw_cortex(
    axes: Axes, channels: Channels, colouring: Colouring, anatomy: Anatomy, texts: list[str]
) -> None:
    """Draw the four views between x = 0 and 1, above y = 0. `texts` are written on the labels."""
    meshes = anatomy.meshes("inflated", "pial", "white")
    size = np.max([np.ptp(mesh.points[:, 1:], axis=0) for mesh in meshes], axis=0) * _PITCH
    scale = 0.5 / size[0]
    shown = []
    for side, (mesh, views) in enumerate(zip(meshes, ("left right", "right left"), strict=True)):
        owners = _owners(channels, side, mesh.points, anatomy)
        smoothed = _with_smooth_borders(mesh, owners)
        for row, view in zip((1, 0), views.split(), strict=True):
            picture = render(smoothed, view, _PIXELS)
            owner = picture.nearest(owners)
            half = np.diff(picture.extent)[::2, np.newaxis] * [-0.5, 0.5]
            extent = scale * (half + (size * [side + 0.5, row + 0.5])[:, np.newaxis])
            image = _painted(picture, owner, picture.interpolated(mesh.curvature), colouring)
            axes.imshow(image, origin="lower", extent=tuple(extent.ravel()))
            shown.append((picture.image(owner, _BACKGROUND)[::2, ::2], extent))
        heading = ("Left", "Right")[side]
        axes.text(side / 2 + 0.25, 2 * scale * size[1], heading, **style.HEADING)
    if any(texts):
        _write_on_labels(axes, shown, texts)
    axes.update_datalim([(0, 0), (1, 2 * scale * size[1] + 0.03)])


def _owners(channels: Channels, side: int, points: Floats, anatomy: Anatomy) -> Ints:
    """The channel at each vertex of a hemisphere. Where labels overlap, the smaller one shows."""
    n_vertices = len(points)
    owners, parcels = np.full(n_vertices, _NO_LABEL), [parcel[side] for parcel in channels.parcels]
    # The vertices of fsaverage5 are the first of those of fsaverage, and so on.
    is_nested = anatomy.is_fsaverage and str(channels.subject).startswith("fsaverage")
    for index in np.argsort([-len(vertices) for vertices in parcels], kind="stable"):
        vertices = parcels[index]
        if not is_nested and (vertices >= n_vertices).any():
            raise ValueError(
                f"The label {channels.names[index]} has vertices that the surface of "
                f"{anatomy.subject} lacks. Pass the subject that the labels were made for."
            )
        owners[vertices[vertices < n_vertices]] = index
    if is_nested and (level := str(channels.subject)[-1]) in "3456":
        n_coarse = min(10 * 4 ** int(level) + 2, n_vertices)
        owners = owners[KDTree(points[:n_coarse]).query(points)[1]]
    elif not is_nested and channels.subject not in (None, anatomy.subject) and side == 0:
        warn(
            f"The labels were made for {channels.subject}, and their vertices mean other places in "
            f"{anatomy.subject}. Draw them on their own subject, or morph them before the fit."
        )
    return owners


def _with_smooth_borders(mesh: Mesh, owners: Ints) -> Mesh:
    """Slide the vertices at each label's edge into line, since a coarse mesh makes it jagged."""
    one, other = mesh.faces.ravel(), np.roll(mesh.faces, 1, axis=1).ravel()
    on_border = np.isin(np.arange(len(owners)), one[owners[one] != owners[other]])
    along = on_border[one] & on_border[other] & (owners[one] == owners[other])
    one, other, points = one[along], other[along], mesh.points
    for _ in range(2):
        total = 2 * points
        np.add.at(total, one, points[other])
        points = total / (2 + np.bincount(one, minlength=len(points)))[:, np.newaxis]
    return mesh._replace(points=points)


def _painted(picture: Picture, owner: Ints, curvature: Floats, colouring: Colouring) -> np.ndarray:
    """An RGBA image, with faint lines between labels and dark ones between groups."""
    colours = np.vstack([colouring.colours, np.zeros(4)])  # the last row is for _NO_LABEL
    colours = np.where(colours[:, 3:] > 0, colours, _BARE_CORTEX).astype(np.float32)
    # Shading would change a colour that stands for a value, so it is fainter there.
    depth = 1.0 if colouring.values is None else 0.35
    shadow = 0.36 * (1 - picture.light) + 0.035 * (1 + np.tanh(12 * curvature))
    rgba = colours[owner] * (1 - depth * shadow.astype(np.float32))[:, np.newaxis]
    rgba[:, 3] = 1
    image = picture.image(rgba, 0)
    between_labels = _borders(picture.image(owner, _BACKGROUND), 1)
    image[between_labels, :3] = 0.45 * image[between_labels, :3] + 0.55
    groups = picture.image(np.r_[colouring.labels, _NO_LABEL][owner], _BACKGROUND)
    if colouring.values is not None and colouring.n_groups > 1:
        image[_borders(groups, 6) & (groups >= 0), :3] = 1
    image[_borders(groups, 2)] = 0.15, 0.15, 0.15, 1
    return (255 * image).astype(np.uint8)


def _borders(regions: np.ndarray, width: int) -> Bools:
    """The pixels on a line of some width between different regions of an image."""
    differs = (regions != np.roll(regions, 1, 0)) | (regions != np.roll(regions, 1, 1))
    return maximum_filter(differs, width)


def _write_on_labels(axes: Axes, shown: list[Any], texts: list[str]) -> None:
    """Write each label's text at the point, in any view, that is furthest from its border."""
    owners = np.concatenate([image.ravel() for image, _ in shown])
    room = np.concatenate([distance_transform_edt(~_borders(im, 1)).ravel() for im, _ in shown])
    grids = [
        np.meshgrid(np.linspace(x[0], x[1], im.shape[1]), np.linspace(y[0], y[1], len(im)))
        for im, (x, y) in shown
    ]
    points = np.vstack([np.dstack(grid).reshape(-1, 2) for grid in grids])
    seen = np.unique(owners[owners >= 0])
    places = points[np.ravel(maximum_position(room, owners, seen))]
    style.write_apart(axes, places, [texts[index] for index in seen], size=6)
