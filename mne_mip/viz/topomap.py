"""Groups, or a number for each channel, drawn on the sensors."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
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
_MOST_ALL_NAMED = 6
_MOST_IN_LEGEND = 24
_MOST_BESIDE = 10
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
    n_columns = min(len(sizes), 1 + len(layout.panels))
    n_rows = -(-min(len(sizes), _MOST_IN_LEGEND) // n_columns)
    figure, all_axes = _canvas(layout, axes, extra_height=0.9 + 0.21 * (n_rows + title.count("\n")))
    names, room = np.array(layout.names), _room(figure, all_axes, axes is None)
    all_shapes = [shapes_of(panel) for panel in layout.panels]
    for one, panel, shapes in zip(all_axes, layout.panels, all_shapes, strict=True):
        own = labels[panel.indices]
        _frame(one, panel, shapes)
        for group in np.unique(own):
            chosen = np.flatnonzero(own == group)
            _paint(one, panel, shapes, chosen, style.colour(group), style.hatch(group))
        if len(sizes) > len(style.PALETTE):
            _write(one, shapes.centres, own.astype(str), size=5.5)
        elif shapes.are_cells:
            one.scatter(
                panel.xy[:, 0], panel.xy[:, 1], s=4, color=style.INK, linewidths=0, zorder=3
            )
        if len(sizes) <= len(style.PALETTE):
            few = (sizes[own] <= _MOST_NAMED) & (sizes[own] < sizes.max())
            few |= len(labels) <= _MOST_ALL_NAMED
            _name(one, panel, shapes, few, names[panel.indices][few])

    drawn = np.concatenate([panel.indices for panel in layout.panels])
    beside = ~np.isin(labels, labels[drawn])
    if beside.any():
        _show_beside(all_axes[-1], names[beside], labels[beside])
        layout = layout._replace(unplaced=[n for n in layout.unplaced if n not in names[beside]])

    handles = [_legend_entry(group, names[labels == group]) for group in np.unique(labels)]
    if len(handles) > _MOST_IN_LEGEND:
        rest = f"and {len(handles) - _MOST_IN_LEGEND + 1} more, as numbered"
        handles[_MOST_IN_LEGEND - 1 :] = [Patch(visible=False, label=rest)]
    legend: dict[str, Any] = {"handles": handles, "frameon": False, "handlelength": 1.2}
    notes = _notes(layout, all_shapes, hint)
    if axes is None:
        figure.suptitle(title, fontsize=11)
        shown = figure.legend(loc="outside lower center", ncols=n_columns, fontsize=9, **legend)
    else:
        host = all_axes[len(all_axes) // 2]
        lines = filter(None, [*title.splitlines(), host.get_title()])
        host.set_title(_wrapped(lines, room, size=9), fontsize=9)
        legend |= {"ncols": 1 + (room > 2.7), "fontsize": 8, "columnspacing": 1, "borderpad": 0}
        below = -0.18 if host.axison else 0.0
        shown = host.legend(loc="upper center", bbox_to_anchor=(0.5, below), **legend)
    if notes:
        shown.set_title(style.literal(_wrapped(notes, room)))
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
    room = _room(figure, all_axes, axes is None)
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
        text = style.literal(_wrapped(notes, room))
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


def _room(figure: Figure, all_axes: list[Axes], is_own_figure: bool) -> float:
    """The inches that a line of text may take. A user's axes may have neighbours."""
    if is_own_figure:
        return 0.9 * figure.get_figwidth()
    return 1.15 * sum(style.inches(axes)[0] for axes in all_axes)  # with most of the gaps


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
        margin = 3 * shapes.radius
        low, high = panel.xy.min(axis=0) - margin, panel.xy.max(axis=0) + margin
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


def _name(axes: Axes, panel: Panel, shapes: Shapes, chosen: Any, names: Any) -> None:
    """Write names above their sensors, in one stack where they would run into each other."""
    width = np.ptp(axes.get_xlim())
    stacks: dict[tuple[float, float], str] = {}
    for (x, y), name in zip(panel.xy[chosen].tolist(), names, strict=True):
        reach = 0.02 * width * len(name), 0.04 * width
        near = (at for at in stacks if abs(at[0] - x) < reach[0] and abs(at[1] - y) < reach[1])
        place = next(near, (x, y))
        stacks[place] = f"{stacks[place]}\n{name}" if place in stacks else name
    lift = 0.012 * width if shapes.are_cells else 1.15 * shapes.radius
    _write(axes, [(x, y + lift) for x, y in stacks], stacks.values(), size=8, va="bottom")


def _write(axes: Axes, points: Any, texts: Any, size: float, va: str = "center") -> None:
    look: dict[str, Any] = {"ha": "center", "va": va, "color": style.INK, "path_effects": _HALO}
    for (x, y), text in zip(points, texts, strict=True):
        axes.text(x, y, style.literal(text), size=size, zorder=4, **look)


def _show_beside(axes: Axes, names: Any, labels: Ints) -> None:
    """A disc for each channel of the groups that have no position, each group's first in turn."""
    rank = [np.count_nonzero(labels[:index] == group) for index, group in enumerate(labels)]
    shown = sorted(np.argsort(rank, kind="stable")[:_MOST_BESIDE], key=lambda n: (labels[n], n))
    look: dict[str, Any] = {"ls": "", "marker": "o", "ms": 12, "mec": style.INK, "mew": 0.35}
    discs = [Line2D([], [], mfc=style.colour(labels[index]), **look) for index in shown]
    texts = [style.literal(names[index]) for index in shown]
    if len(names) > len(shown):
        discs.append(Line2D([], [], visible=False))
        texts.append(f"and {len(names) - len(shown)} more")
    key = Legend(
        axes,
        discs,
        texts,
        title="No position",
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize=8,
        title_fontsize=8,
        labelspacing=1,
        handletextpad=0.3,
        borderaxespad=0,
    )
    axes.add_artist(key).set_clip_on(False)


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
    notes = [hint, layout.warning, *dict.fromkeys(panel.note for panel in layout.panels)]
    if any(shapes.most_sharing > 1 for shapes in all_shapes):
        notes.append("Channels at one position share a disc, anticlockwise from the top.")
    if layout.assumed_montage:
        notes.append(f"Positions are from the montage {layout.assumed_montage}.")
    if layout.unplaced:
        notes.append(f"No position, so not drawn: {listing(layout.unplaced, 20)}.")
    return [note for note in notes if note]


def _wrapped(lines: Iterable[str], inches: float, size: float = 8) -> str:
    width = max(24, int(inches * 72 / (0.53 * size)))  # a letter is about half as wide as high
    return "\n".join(textwrap.fill(line, width) for line in lines)
