"""Colours, text and figures, the same in every plot."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
PALETTE = ("#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#F0E442", "#0072B2", "#D55E00", "#999999")
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx")
INK = "#222222"
CHANCE = "#D55E00"
FAINT = "#555555"
_FILE_BACKENDS = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")

_is_offscreen = ContextVar("offscreen", default=False)


def colour(group: int) -> str:
    return PALETTE[group % len(PALETTE)]


def hatch(group: int) -> str:
    """Past the palette's eight colours, groups differ by pattern."""
    return _HATCHES[group // len(PALETTE) % len(_HATCHES)]


def literal(text: str) -> str:
    """Keep Matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


@contextmanager
def offscreen() -> Iterator[None]:
    """Make figures that pyplot never sees: no window opens, and none needs closing."""
    token = _is_offscreen.set(True)
    try:
        yield
    finally:
        _is_offscreen.reset(token)


def new_figure(size: tuple[float, float]) -> Figure:
    if _is_offscreen.get():
        return Figure(figsize=size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def given_axes(axes: Any, needs: Sequence[str]) -> tuple[Figure, list[Axes]]:
    """A user's axes, one for each thing to be drawn, and their figure."""
    axes = list(np.ravel(axes))
    if len(axes) != len(needs) or not all(isinstance(one, Axes) for one in axes):
        raise ValueError(
            f"axes must be {len(needs)} Matplotlib Axes, for: {', '.join(needs)}. "
            "Pass that many, or leave axes out."
        )
    return axes[0].get_figure(root=True), axes


def one_axes(axes: Any, size: tuple[float, float], need: str) -> tuple[Figure, Axes]:
    if axes is None:
        figure = new_figure(size)
        return figure, figure.add_subplot()
    figure, (only,) = given_axes(axes, [need])
    return figure, only


def name_ticks(axis: Any, names: Sequence[str], positions: Any, inches: float) -> None:
    """Label an axis with channel names, if they would be legible along so many inches."""
    size = min(8.0, 0.95 * 72 * inches / len(names))
    if size < 4:
        axis.set_ticks([])
        axis.set_label_text(f"{len(names)} channels")
        return
    rotation = 90 if axis.axis_name == "x" else 0
    axis.set_ticks(positions, [literal(name) for name in names], size=size, rotation=rotation)
    axis.set_tick_params(length=0)


def inches(axes: Axes) -> tuple[float, float]:
    """The width and height of some axes, before layout."""
    box = axes.get_window_extent()
    return box.width / axes.figure.dpi, box.height / axes.figure.dpi


def finish(figure: Figure, show: bool) -> Figure:
    if show and matplotlib.get_backend().lower() not in _FILE_BACKENDS:
        from matplotlib import pyplot

        pyplot.show()
    return figure
