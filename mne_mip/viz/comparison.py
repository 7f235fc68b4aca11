"""Two conditions' partitions, beside each unit's loss beyond chance."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from mne_mip._utils.types import Floats, Ints
from mne_mip.recording.channels import Channels
from mne_mip.viz import style
from mne_mip.viz.anatomy import Anatomy
from mne_mip.viz.brain import can_draw, plot_brain
from mne_mip.viz.colouring import Colouring
from mne_mip.viz.layout import is_placed, lay_out
from mne_mip.viz.topomap import plot_topomap


class Contrast(NamedTuple):
    """What is drawn of a `ComparisonResult`."""

    channels: Channels
    labels: tuple[Ints, Ints]
    values: tuple[Floats, Floats]
    paired: bool
    unit: str
    p_value: float
    partition_p_value: float
    bits: str


def plot_comparison(
    contrast: Contrast,
    title: str | None,
    titles: tuple[str, str],
    info: Any,
    pos: Any,
    anatomy: Anatomy,
    show: bool,
    show_names: bool | None,
) -> Figure:
    channels, titles = contrast.channels, (style.literal(titles[0]), style.literal(titles[1]))
    on_sensors = info is not None or pos is not None or (is_placed(channels) and not any(anatomy))
    on_brain = not on_sensors and can_draw(channels, anatomy)
    captions = ("none", "none") if title == "" else ("shown", "blank")  # both would be the same
    colourings = [
        Colouring(labels, name, has_own_title=True, caption=caption)
        for labels, name, caption in zip(contrast.labels, titles, captions, strict=True)
    ]
    width = (
        3.9 * len(lay_out(channels, info, pos).panels) if on_sensors else 5.6 if on_brain else 3.2
    )
    figure = style.new_figure((2 * width + 3.4, 4.2 + colourings[0].key_inches(width)))
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(2 * width, 3.4))[0]
    if title is None:
        left.suptitle(
            f"Do the partitions differ? p = {contrast.partition_p_value:.2g}", fontsize=12
        )
        right.suptitle(f"Does the loss differ? p = {contrast.p_value:.2g}", fontsize=12)
    elif title:
        figure.suptitle(title, fontsize=12)
    if on_sensors or on_brain:
        for part, colouring in zip(left.subfigures(1, 2), colourings, strict=True):
            if on_brain:
                plot_brain(channels, colouring, anatomy, part, False, bool(show_names))
            else:
                plot_topomap(channels, colouring, info, pos, part, False, show_names)
    else:
        _strips(left.add_subplot(), contrast, titles, show_names)
    _values(right.add_subplot(), contrast, titles)
    return style.finish(figure, show)


def _strips(
    axes: Axes, contrast: Contrast, titles: tuple[str, str], show_names: bool | None
) -> None:
    order, names = np.lexsort(contrast.labels[::-1]), contrast.channels.names
    colours = [[to_rgb(style.colour(g)) for g in labels[order]] for labels in contrast.labels]
    axes.imshow(colours, aspect=max(len(order) / 8, 0.5), interpolation="nearest")
    axes.axhline(0.5, color="white", lw=3)
    axes.set_yticks([0, 1], titles)
    style.name_ticks(axes.xaxis, [names[i] for i in order], np.arange(len(order)), 5.4, show_names)
    axes.spines[:].set_visible(False)


def _values(axes: Axes, contrast: Contrast, titles: tuple[str, str]) -> None:
    places = [
        side + 0.2 * (np.arange(len(values)) * 0.618 % 1 - 0.5)  # a jitter that repeats
        for side, values in enumerate(contrast.values)
    ]
    if contrast.paired:
        axes.plot(places, contrast.values, color="#BBBBBB", lw=0.8, zorder=1)
    for side, (x, values) in enumerate(zip(places, contrast.values, strict=True)):
        axes.scatter(x, values, s=18, color=style.FAINT, linewidths=0, zorder=2)
        axes.hlines(values.mean(), side - 0.25, side + 0.25, color=style.INK, lw=2)
    axes.axhline(0, color=style.CHANCE, lw=1, ls="--", zorder=0)
    axes.set_xticks([0, 1], titles)
    axes.set(xlim=(-0.5, 1.5), ylabel=f"Loss beyond chance ({contrast.bits})")
    axes.set_xlabel(f"{contrast.unit.capitalize()}, cut at\nthe common partition", fontsize=9)
    axes.spines[["top", "right"]].set_visible(False)
