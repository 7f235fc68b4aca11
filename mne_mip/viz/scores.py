"""Scores beside their chance level, and against the number of groups."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mne_mip._utils.types import Floats
from mne_mip.fitting.partition import KScores
from mne_mip.viz import style


def plot_scores(scores: KScores, axes: Any, show: bool, title: str | None = None) -> Figure:
    """Draw the modularity for each k, the k that was chosen, and the level of noise."""
    figure, axes = style.one_axes(axes, (5.2, 3.6), "the scores")
    best = scores.modularity.argmax()
    axes.plot(scores.k, scores.modularity, "o-", color=style.INK, lw=1.2, ms=4, label="Data")
    axes.plot(scores.k[best], scores.modularity[best], "o", color=style.INK, ms=11, mfc="none")
    if not np.isnan(scores.chance):
        axes.axhline(
            scores.chance, color=style.CHANCE, ls="--", lw=1.2, label="Independent channels"
        )
    axes.set(xlabel="Number of regions (k)", ylabel="Modularity")
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]), top=1.18 * axes.get_ylim()[1])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    verdict = f"The modularity is highest at k = {scores.k[best]}"
    default = verdict if scores.stands_out else "No number of regions stands out from noise"
    title = default if title is None else title
    return _finished(figure, axes, title, show, loc="upper center", ncols=2)


def plot_agreement(table: Any, title: str | None, axes: Any, show: bool) -> Figure:
    """Draw how well each number of groups repeats, from the table of a `BootstrapComparison`."""
    figure, axes = style.one_axes(axes, (5.2, 3.6), "the agreement")
    axes.plot(table.k, table.agreement, "o-", color=style.INK, label="Mean adjusted Rand index")
    axes.plot(
        table.k,
        table.stability,
        "s--",
        color=style.PALETTE[5],
        label="Stability of the least stable group",
    )
    axes.set(
        xlabel="Number of groups (k)", xticks=table.k, ylim=(min(0, table.agreement.min()), 1.05)
    )
    axes.set_ylabel("Agreement with the whole data")
    return _finished(figure, axes, "How well each k repeats" if title is None else title, show)


def plot_null(
    null: Floats, observed: float, quantity: str, title: str, axes: Any, show: bool
) -> Figure:
    """Draw the statistics of the surrogates, and mark that of the data."""
    figure, axes = style.one_axes(axes, (5.2, 3.6), "the histogram")
    both = np.r_[null[np.isfinite(null)], observed]
    axes.hist(both[:-1], np.histogram_bin_edges(both, 60), color=style.CHANCE, label="Surrogates")
    axes.axvline(observed, color=style.INK, lw=1.5, label="Data")
    axes.set(xlabel=quantity, ylabel="Number of surrogates")
    return _finished(figure, axes, title, show)


def _finished(figure: Figure, axes: Any, title: str, show: bool, **legend: Any) -> Figure:
    axes.set_title(title, fontsize=10)
    axes.legend(frameon=False, fontsize=9, **legend)
    axes.spines[["top", "right"]].set_visible(False)
    return style.finish(figure, show)
