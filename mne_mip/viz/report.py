"""One self-contained page for one result."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure

from mne_mip.fitting.partition import Partition
from mne_mip.fitting.results import Results
from mne_mip.hierarchy import MIPHierarchy
from mne_mip.recording.montage import with_montage
from mne_mip.stats.bootstrap_result import BootstrapResult
from mne_mip.viz import style
from mne_mip.viz.matrix import plot_matrix
from mne_mip.viz.methods import methods_paragraph
from mne_mip.viz.topomap import plot_groups

_SECTIONS = {
    "Partition": {"topomap": "Groups on the sensors", "matrix": "Correlations, sorted by group"},
    "Hierarchy": {"tree": "Tree of splits", "coreness": "Coreness"},
    "Bootstrap": {"stability": "Stability", "coassignment": "Shared groups"},
}


def draw_figures(results: Results) -> dict[str, Figure]:
    """Every figure that these results allow, under a short name."""
    partition, hierarchy, bootstrap = results
    _check_same_channels(partition, "hierarchy", hierarchy, MIPHierarchy, "ch_names_")
    _check_same_channels(partition, "bootstrap", bootstrap, BootstrapResult, "ch_names")
    if bootstrap is not None and bootstrap.k != partition.settings.k:
        raise ValueError(
            "bootstrap describes another partition. Compute it from the same recording and this "
            "model: bootstrap_partition(X, model)."
        )
    channels, figures = partition.channels, {}
    has_positions = np.isfinite(with_montage(channels, "auto").positions).any()
    with style.offscreen():
        if has_positions:
            text = partition.headline, partition.hint
            figures["topomap"] = plot_groups(channels, partition.labels, *text, show=False)
        figures["matrix"] = plot_matrix(partition, None, False)
        if hierarchy is not None:
            k = min(partition.settings.k, hierarchy.n_leaves_)
            figures["tree"] = hierarchy.plot_tree(k, show=False)
            if has_positions and results.has_cores:
                figures["coreness"] = hierarchy.plot_coreness(show=False)
        if bootstrap is not None:
            if has_positions:
                figures["stability"] = bootstrap.plot_topomap(show=False)
            figures["coassignment"] = bootstrap.plot_matrix(show=False)
    return figures


def make_report(results: Results, figures: dict[str, Figure], title: str | None) -> Any:
    """Lay out the page. MNE inserts text as it is given, so all of it is escaped here."""
    partition, hierarchy, bootstrap = results
    title = escape(title or "Minimum Information Partition")
    report = mne.Report(title=title, image_format="png", verbose="error")

    def add(heading: str, html: str, section: str | None = None) -> None:
        report.add_html(html, heading, section=section, tags=((section or heading).lower(),))

    def add_figures(section: str) -> None:
        for name, heading in _SECTIONS[section].items():
            if name in figures:
                report.add_figure(figures[name], heading, section=section, tags=(section.lower(),))

    add("Result", _result(partition, "topomap" in figures))
    add("Warnings", _paragraphs(partition.warnings or ["None."]))
    add_figures("Partition")
    if hierarchy is not None:
        add("Splits and cores", _paragraphs(hierarchy.summary().splitlines()), "Hierarchy")
        add_figures("Hierarchy")
    if bootstrap is not None:
        add("Resamples", _paragraphs([bootstrap.summary()]), "Bootstrap")
        add_figures("Bootstrap")
    settings = {**vars(partition.settings), **partition.origin.options}
    add("Settings", _table(("Setting", "Value"), settings.items()))
    add("Methods", _paragraphs([methods_paragraph(results)]))
    return report


def _check_same_channels(
    partition: Partition, name: str, result: Any, cls: type, names: str
) -> None:
    if result is None:
        return
    if not isinstance(result, cls) or getattr(result, names, None) != list(
        partition.channels.names
    ):
        raise ValueError(f"{name} must be one fitted {cls.__name__} of the same channels.")


def _result(partition: Partition, has_topomap: bool) -> str:
    remarks = [*filter(None, [partition.hint]), *partition.remarks]
    if not has_topomap:
        remarks.append("No channel has a position, so the matrix stands in for a topomap.")
    rows = [(label, len(names), ", ".join(names)) for label, names in enumerate(partition.groups)]
    return (
        f"<p><strong>{escape(partition.headline)}</strong></p>"
        + _table(("Group", "Size", "Channels"), rows)
        + _paragraphs(remarks)
    )


def _paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def row(cells: Sequence[object], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    body = "".join(row(cells, "td") for cells in rows)
    return f'<table class="table table-sm"><thead>{row(header, "th")}</thead>{body}</table>'
