"""Loss and membership, window by window."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mne_mip._utils.types import Floats, Ints
from mne_mip.viz import style

_NOT_FITTED = "#E4E4E4"


class TimeCourse(NamedTuple):
    """What is drawn of a `SlidingResult`."""

    ch_names: list[str]
    start: Floats
    stop: Floats
    epoch: Ints | None
    labels: Ints
    information_loss: Floats
    chance_loss: Floats
    sfreq: float | None


def plot_time_course(
    result: TimeCourse,
    axes: Any,
    show: bool,
    title: str | None = None,
    show_names: bool | None = None,
    bits: str = "bits",
) -> Figure:
    """Draw the loss and its chance level above each channel's group."""
    if axes is None:
        figure = style.new_figure((9, 7.5))
        top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(1, 4))
    else:
        figure, (top, bottom) = style.given_axes(axes, ["the loss", "the membership"])
    centres, width, label = _time_axis(result)
    edges = np.column_stack([centres - width / 2, centres + width / 2]).ravel()

    top.plot(centres, result.information_loss, ".-", color=style.INK, lw=1, ms=4, label="Loss")
    top.plot(centres, result.chance_loss, ".--", color=style.CHANCE, lw=1, ms=3, label="Chance")
    top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    for centre in centres[np.isnan(result.information_loss)]:
        top.axvspan(centre - width / 2, centre + width / 2, color=_NOT_FITTED, lw=0)
    highest = np.nan_to_num([result.information_loss, result.chance_loss]).max()
    top.set(
        ylabel=f"Loss ({bits})".replace(" shrink", "\nshrink"),
        ylim=(0, 1.1 * highest or 1),
        xlim=edges[[0, -1]],
    )
    if title is not None:
        top.set_title(title, fontsize=10)
    top.spines[["top", "right"]].set_visible(False)

    labels, n = result.labels, len(result.ch_names)
    k = max(labels.max() + 1, 1)
    votes = np.array([(labels == group).sum(axis=0) for group in range(k)])
    order = np.lexsort((np.arange(k) @ votes, votes.argmax(axis=0)))  # by usual group
    colours = ListedColormap([_NOT_FITTED, *map(style.colour, range(k))])
    look = {"cmap": colours, "vmin": -1.5, "vmax": k - 0.5, "rasterized": True}
    cells = np.full((n, len(edges) - 1), np.nan)  # every other column is the gap between windows
    cells[:, ::2] = labels[:, order].T
    bottom.pcolormesh(edges, np.arange(n + 1) - 0.5, cells, **look)
    bottom.set(xlabel=label, ylim=(n - 0.5, -0.5))
    if result.epoch is not None:
        bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    names = [result.ch_names[channel] for channel in order]
    style.name_ticks(bottom.yaxis, names, np.arange(n), style.inches(bottom)[1] * 1.15, show_names)

    n_colours = len(style.PALETTE)
    handles = [
        Patch(color=style.colour(g), label=f"Group {', '.join(map(str, range(g, k, n_colours)))}")
        for g in range(min(k, n_colours))
    ]
    if (labels < 0).any():
        handles.append(Patch(color=_NOT_FITTED, label="BAD or flat"))
    bottom.legend(
        handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8
    )
    return style.finish(figure, show)


def _time_axis(result: TimeCourse) -> tuple[Floats, float, str]:
    """Each window's place, the width to draw it at, and the axis label."""
    if result.epoch is not None:
        one_each = np.array_equal(result.epoch, np.arange(len(result.epoch)))
        label = "Epoch" if one_each else "Window, epoch by epoch"
        return np.arange(len(result.epoch), dtype=np.float64), 1.0, label
    centres = (result.start + result.stop) / 2
    width = np.diff(centres).min(initial=result.stop[0] - result.start[0])
    return centres, width, "Time (s)" if result.sfreq else "Sample"
