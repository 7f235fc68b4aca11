"""Colours, text and figures, the same in every plot."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure, SubFigure
from matplotlib.patheffects import withStroke

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
PALETTE = ("#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#F0E442", "#0072B2", "#D55E00", "#999999")
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx")
INK = "#222222"
CHANCE = "#D55E00"
FAINT = "#555555"
HEADING: dict[str, Any] = {"size": 9, "color": INK, "ha": "center", "va": "bottom"}
LETTER_WIDTH = 0.53  # on average, as a share of the font size
_HALO = [withStroke(linewidth=2.0, foreground="white")]
_FILE_BACKENDS = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")

_is_offscreen = ContextVar("offscreen", default=False)


def colour(group: int) -> str:
    return PALETTE[group % len(PALETTE)]


def hatch(group: int) -> str:
    """Past the palette's eight colours, groups differ by pattern."""
    return _HATCHES[group // len(PALETTE) % len(_HATCHES)]


def shade(group: int) -> str:
    """Where no pattern can be drawn, further groups get darker and then lighter colours."""
    rgb = np.array(to_rgb(colour(group)))
    return to_hex(tuple((rgb, 0.55 * rgb, 0.4 * rgb + 0.6)[group // len(PALETTE) % 3]))


def write(axes: Axes, points: Any, texts: Any, size: float, va: str = "center") -> None:
    """Write texts with a white edge, so that they can be read on any colour."""
    look: dict[str, Any] = {"ha": "center", "va": va, "color": INK, "path_effects": _HALO}
    for (x, y), text in zip(points, texts, strict=True):
        axes.text(x, y, literal(text), size=size, zorder=4, in_layout=False, snap=False, **look)


def write_apart(axes: Axes, points: Any, texts: Any, size: float, avoid: Any = ()) -> None:
    """Write each text as near to its point as other texts, and the points in `avoid`, allow.

    The drawing must be one unit wide. A line leads to a text that had to move.
    """
    em = size / 72 / inches(axes)[0]
    rings = np.outer(np.arange(9) * em, np.exp(2j * np.pi * np.arange(12) / 12)).ravel()
    moves = np.column_stack([1.5 * rings.real, rings.imag])
    taken = [(*point, 0.7 * em, 0.7 * em) for point in avoid]  # centres and half sizes of boxes
    for point, text in zip(points, texts, strict=True):
        if not text:
            continue
        half, boxes = em * np.array([0.29 * len(text) + 0.1, 0.6]), np.reshape(taken, (-1, 4))
        apart = abs((point + moves)[:, np.newaxis] - boxes[:, :2])
        clashes = (apart < half + boxes[:, 2:]).all(axis=2).sum(axis=1)
        clashes += 100 * (abs(point[0] + moves[:, 0] - 0.5) + half[0] > 0.5)  # beyond the edge
        place = point + moves[clashes.argmin()]
        taken.append((*place, *half))
        start = np.clip(point, place - half, place + half)
        axes.plot(*np.transpose([start, point]), color=INK, lw=0.4, zorder=2.9)
        write(axes, [place], [text], size)


def size_to_fit(title: str, inches: float, most: float) -> float:
    """The font size at which a title takes one line of some width."""
    return min(most, inches * 72 / (LETTER_WIDTH * max(len(title), 1)))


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


@contextmanager
def canvas(
    axes: Any, size: tuple[float, float], needs: Sequence[str]
) -> Iterator[tuple[Figure | SubFigure | None, list[Axes]]]:
    """Axes for each thing to be drawn, and the figure that they fill, unless they are a user's.

    A new figure is closed again if drawing fails, so that no empty window is left.
    """
    if axes is not None and not isinstance(axes, SubFigure):
        yield None, given_axes(axes, needs)[1]
        return
    figure = axes or new_figure(size)
    grid = {"left": 0, "right": 1}  # so that sizes measured before the layout are nearly right
    try:
        yield figure, list(figure.subplots(1, len(needs), squeeze=False, gridspec_kw=grid)[0])
    except Exception:
        if isinstance(figure, Figure) and not _is_offscreen.get():
            from matplotlib import pyplot

            pyplot.close(figure)
        raise


def one_axes(axes: Any, size: tuple[float, float], need: str) -> tuple[Figure, Axes]:
    if axes is None:
        figure = new_figure(size)
        return figure, figure.add_subplot()
    figure, (only,) = given_axes(axes, [need])
    return figure, only


def name_ticks(
    axis: Any, names: Sequence[str], positions: Any, inches: float, show_names: bool | None = None
) -> None:
    """Label an axis with channel names: by default, if they are legible along so many inches."""
    size = min(8.0, 0.95 * 72 * inches / len(names))
    if not (size >= 4 if show_names is None else show_names):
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


def finish(figure: Any, show: bool) -> Figure:
    if show and matplotlib.get_backend().lower() not in _FILE_BACKENDS:
        from matplotlib import pyplot

        pyplot.show()
    return figure
