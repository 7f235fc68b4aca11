"""The loss and its chance level against frequency."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mne_mip.fitting.partition import Partition
from mne_mip.viz import style


def plot_spectrum(partition: Partition, axes: Any, show: bool, title: str | None = None) -> Figure:
    """Draw densities, so that the area under a line is its loss."""
    if partition.spectrum is None:
        raise ValueError("Only the spectral model has a spectrum. Fit with model='spectral'.")
    figure, axes = style.one_axes(axes, (6.4, 4.0), "the spectrum")
    edges, sfreq = partition.spectrum.edges, partition.sfreq
    loss, chance = (share / np.diff(edges) for share in partition.spectrum[1:])
    edges = edges * (sfreq or 1)
    axes.stairs(loss, edges, baseline=np.minimum(loss, chance), fill=True, color="#E4E4E4")
    axes.stairs(loss, edges, baseline=None, color=style.INK, lw=1.4, label="Loss")
    axes.stairs(chance, edges, baseline=None, color=style.CHANCE, lw=1.2, ls="--", label="Chance")
    axes.set(
        xlabel="Frequency (Hz)" if sfreq else "Frequency (cycles per sample)",
        ylabel=f"Loss per {'second per Hz' if sfreq else 'cycle'}\n({partition.settings.bits})",
        xlim=edges[[0, -1]],
        ylim=(0, 1.15 * max(loss.max(), chance.max()) or 1),
    )
    axes.set_title(partition.headline if title is None else title, fontsize=10)
    axes.legend(frameon=False, fontsize=9)
    axes.spines[["top", "right"]].set_visible(False)
    return style.finish(figure, show)
