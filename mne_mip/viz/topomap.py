"""Groups, or a number for each channel, drawn on the sensors."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse, Patch, Polygon
from matplotlib.patheffects import withStroke

from mne_mip._utils.text import counted, listing
from mne_mip._utils.types import Ints
from mne_mip.recording.channels import Channels
from mne_mip.viz import style
from mne_mip.viz.layout import Layout, Panel, lay_out
from mne_mip.viz.shapes import Shapes, shapes_of

_PANEL_INCHES = 3.8
_MOST_NAMED = 3  # the channels of a group up to this size are named
_MOST_IN_LEGEND = 24
_HALO = [withStroke(linewidth=2.2, foreground="white")]


def plot_groups(
    channels: Channels,
    labels: Ints,
    title: str,
    hint: str | None,
    info: Any = None,
    pos: Any = None,
    axes: Any = None,
    show: bool = True,
) -> Figure:
    """Paint each channel in its group's colour."""
    layout = lay_out(channels, info, pos)
    sizes = np.bincount(labels)
    n_columns = min(len(sizes), 1 + len(layout.panels) if axes is None else 2)
    n_rows = -(-min(len(sizes), _MOST_IN_LEGEND) // n_columns)
    figure, all_axes = _canvas(layout, axes, extra_height=0.9 + 0.21 * n_rows)
    names = np.array(layout.names)
    all_shapes = [shapes_of(panel) for panel in layout.panels]
    for one, panel, shapes in zip(all_axes, layout.panels, all_shapes, strict=True):
        own = labels[panel.indices]
        _frame(one, panel, shapes)
        for group in np.unique(own):
            chosen = np.flatnonzero(own == group)
            _paint(one, panel, shapes, chosen, style.colour(group), style.hatch(group))
        if len(sizes) > len(style.PALETTE):
            _write(one, shapes.centres, own.astype(str), size=5.5, rise=0)
        elif shapes.are_cells:
            one.scatter(
                panel.xy[:, 0], panel.xy[:, 1], s=4, color=style.INK, linewidths=0, zorder=3
            )
        if len(sizes) <= len(style.PALETTE):
            few = (sizes[own] <= _MOST_NAMED) & (sizes[own] < sizes.max())
            _write(one, shapes.centres[few], names[panel.indices][few], size=8, rise=9)

    handles = [_legend_entry(group, names[labels == group]) for group in range(len(sizes))]
    if len(handles) > _MOST_IN_LEGEND:
        rest = f"and {len(handles) - _MOST_IN_LEGEND + 1} more, as numbered"
        handles[_MOST_IN_LEGEND - 1 :] = [Patch(visible=False, label=rest)]
    legend: dict[str, Any] = {
        "handles": handles,
        "ncols": n_columns,
        "frameon": False,
        "fontsize": 9,
    }
    notes = _notes(layout, all_shapes, hint)
    if axes is None:
        figure.suptitle(title, fontsize=11)
        shown = figure.legend(loc="outside lower center", **legend)
    else:
        host = all_axes[len(all_axes) // 2]
        host.set_title("\n".join(filter(None, [title, host.get_title()])), fontsize=10)
        below = -0.18 if host.axison else 0.0
        shown = host.legend(loc="upper center", bbox_to_anchor=(0.5, below), **legend)
    if notes:
        shown.set_title(_wrapped(notes, len(all_axes) if axes is None else 1))
        shown.get_title().set(size=8, color=style.FAINT, multialignment="center")
    return style.finish(figure, show)


def plot_values(
    channels: Channels,
    values: Any,
    label: str,
    limits: tuple[float, float],
    info: Any = None,
    pos: Any = None,
    axes: Any = None,
    show: bool = True,
) -> Figure:
    """Paint each channel by its own value, on a colour scale."""
    layout = lay_out(channels, info, pos)
    figure, all_axes = _canvas(layout, axes, extra_height=0.3, extra_width=0.9)
    scale = ScalarMappable(Normalize(*limits), "viridis")
    figure.colorbar(scale, ax=all_axes, label=label, shrink=0.7)
    all_shapes = [shapes_of(panel) for panel in layout.panels]
    for one, panel, shapes in zip(all_axes, layout.panels, all_shapes, strict=True):
        _frame(one, panel, shapes)
        colours = scale.to_rgba(values[panel.indices])
        _paint(one, panel, shapes, np.arange(len(panel.indices)), colours)
        if shapes.are_cells:
            one.scatter(
                panel.xy[:, 0],
                panel.xy[:, 1],
                s=7,
                color=style.INK,
                edgecolors="white",
                lw=0.4,
                zorder=3,
            )
    if notes := _notes(layout, all_shapes):
        text = _wrapped(notes, len(all_axes))
        if axes is None:
            figure.supxlabel(text, size=8, color=style.FAINT)
        else:
            host = all_axes[len(all_axes) // 2]
            place: dict[str, Any] = {"xycoords": "axes fraction", "ha": "center", "va": "top"}
            host.annotate(text, (0.5, -0.18 * host.axison), size=8, color=style.FAINT, **place)
    return style.finish(figure, show)


def _canvas(
    layout: Layout, axes: Any, extra_height: float, extra_width: float = 0.0
) -> tuple[Figure, list[Axes]]:
    titles = [panel.title or "the channels" for panel in layout.panels]
    if axes is not None:
        return style.given_axes(axes, titles)
    width = max(_PANEL_INCHES * len(titles) + extra_width, 5.0)
    figure = style.new_figure((width, _PANEL_INCHES + extra_height))
    return figure, list(figure.subplots(1, len(titles), squeeze=False)[0])


def _frame(axes: Axes, panel: Panel, shapes: Shapes) -> None:
    """The head, or labelled axes, or nothing."""
    axes.set_title(panel.title, fontsize=10)
    axes.set_aspect("equal")
    if panel.on_head:
        line: dict[str, Any] = {"fill": False, "edgecolor": style.INK, "linewidth": 1.2}
        axes.add_patch(Polygon([(-0.11, 0.994), (0, 1.12), (0.11, 0.994)], closed=False, **line))
        for side in (-1, 1):
            axes.add_patch(Ellipse((side * 1.0, 0), 0.15, 0.36, zorder=0.5, **line))
        axes.add_patch(Circle((0, 0), 1, facecolor="white", linewidth=0, zorder=0.6))
        axes.add_patch(Circle((0, 0), 1, zorder=2.5, **line))
        axes.set(xlim=(-1.14, 1.14), ylim=(-1.05, 1.15))
    else:
        low, high = (
            panel.xy.min(axis=0) - 3 * shapes.radius,
            panel.xy.max(axis=0) + 3 * shapes.radius,
        )
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    if panel.axis_names is None:
        axes.set_axis_off()
        return
    axes.set_xlabel(f"{panel.axis_names[0]} (mm)", size=8)
    axes.set_ylabel(f"{panel.axis_names[1]} (mm)", size=8)
    axes.tick_params(labelsize=7)
    axes.spines[["top", "right"]].set_visible(False)


def _paint(
    axes: Axes, panel: Panel, shapes: Shapes, chosen: Ints, colours: Any, hatch: str = ""
) -> None:
    patches = PolyCollection(
        [shapes.outlines[index] for index in chosen],
        facecolors=colours,
        edgecolors="white" if shapes.are_cells else style.INK,
        linewidths=0.35,
        hatch=hatch or None,
        zorder=1 if shapes.are_cells else 3 - len(chosen) / len(panel.xy) / 4,  # few above many
    )
    axes.add_collection(patches, autolim=False)
    if shapes.are_cells:
        patches.set_clip_path(Circle((0, 0), 1, transform=axes.transData))


def _write(axes: Axes, points: Any, texts: Any, size: float, rise: float) -> None:
    look: dict[str, Any] = {
        "ha": "center",
        "va": "center",
        "color": style.INK,
        "path_effects": _HALO,
        "zorder": 4,
    }
    for point, text in zip(points, texts, strict=True):
        axes.annotate(
            style.literal(text), point, (0, rise), textcoords="offset points", size=size, **look
        )


def _legend_entry(group: int, names: Any) -> Patch:
    listed = ", ".join(names)
    is_short = len(names) == 1 or (len(names) <= _MOST_NAMED and len(listed) <= 20)
    label = f"Group {group}: {listed if is_short else counted(len(names), 'channel')}"
    look: dict[str, Any] = {
        "facecolor": style.colour(group),
        "hatch": style.hatch(group),
        "edgecolor": "white",
    }
    return Patch(label=style.literal(label), **look)


def _notes(layout: Layout, all_shapes: Sequence[Shapes], hint: str | None = None) -> list[str]:
    notes = [hint] if hint else []
    if any(shapes.most_sharing > 1 for shapes in all_shapes):
        notes.append("Channels at one position share a disc, anticlockwise from the top.")
    if layout.assumed_montage:
        notes.append(f"Positions are from the montage {layout.assumed_montage}.")
    if layout.unplaced:
        notes.append(f"No position, so not drawn: {listing(layout.unplaced, 20)}.")
    return notes


def _wrapped(notes: list[str], n_panels: int) -> str:
    return style.literal("\n".join(textwrap.fill(note, 15 + 60 * n_panels) for note in notes))
