"""The files that the command writes."""

import csv
import os
import tempfile
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path

from mne_mip._utils import output
from mne_mip.fitting.partition import Partition
from mne_mip.fitting.results import Results
from mne_mip.io import saved
from mne_mip.recording.channels import distinct

_FIGURES = ("topomap", "matrix", "tree", "coreness", "stability", "coassignment")
_ENDINGS = ("partition.json", "channels.tsv", *(f"{name}.png" for name in _FIGURES), "report.html")
_DPI = 200

_BIDS = {  # MNE's channel type: BIDS's type and unit
    **{kind: (kind.upper(), "V") for kind in ("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg")},
    "mag": ("MEGMAG", "T"),
    "grad": ("MEGGRADPLANAR", "T/m"),
    "fnirs_cw_amplitude": ("NIRSCWAMPLITUDE", "V"),
    "fnirs_od": ("NIRSCWOPTICALDENSITY", None),
    "hbo": ("NIRSCWHBO", "M"),
    "hbr": ("NIRSCWHBR", "M"),
}


def stems(files: Sequence[str]) -> list[str]:
    """A different start for each file's outputs, even where letter case does not count."""
    paths = [Path(os.path.abspath(file)) for file in files]
    names = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    repeats = Counter(name.casefold() for name in names)
    names = [
        f"{path.parent.name}_{name}" if repeats[name.casefold()] > 1 else name
        for path, name in zip(paths, names, strict=True)
    ]
    folded = [name.casefold() for name in names]
    return [
        n + new[len(old) :] for n, old, new in zip(names, folded, distinct(folded), strict=True)
    ]


def check_target(path: Path, overwrite: bool, inputs: Sequence[str]) -> None:
    if path.exists() and any(Path(file).exists() and path.samefile(file) for file in inputs):
        raise FileExistsError(f"{path} is one of the inputs. Choose another --out.")
    output.check_free(path, overwrite, "--overwrite")


def check_free(folder: Path, stem: str, overwrite: bool, inputs: Sequence[str]) -> None:
    """Fail before the work, not after it."""
    for ending in _ENDINGS:
        check_target(folder / f"{stem}_{ending}", overwrite, inputs)


def write(results: Results, file: str, folder: Path, stem: str, overwrite: bool) -> list[Path]:
    """Make every output in a hidden folder, and move them into place only once all are whole."""
    from mne_mip.viz.report import draw_figures, make_report

    with tempfile.TemporaryDirectory(prefix=".mne-mip-", dir=folder) as name:
        draft, figures = Path(name), draw_figures(results)
        saved.write(results.partition, draft / "partition.json", False, results.extras())
        write_table(draft / "channels.tsv", _channel_rows(results))
        for title, figure in figures.items():
            figure.savefig(draft / f"{title}.png", dpi=_DPI)
        report = make_report(results, figures, Path(file).name)
        report.save(draft / "report.html", open_browser=False, verbose="error")
        check_free(folder, stem, overwrite, [])
        made = [ending for ending in _ENDINGS if (draft / ending).exists()]
        return [(draft / ending).replace(folder / f"{stem}_{ending}") for ending in made]


def write_demo_topomap(fit: Partition, overwrite: bool) -> Path:
    """Write into the current folder, under the first name that is free."""
    from mne_mip.viz import style
    from mne_mip.viz.topomap import plot_groups

    names = (Path(f"mne-mip-demo{f'-{n}' if n > 1 else ''}.png") for n in count(1))
    path = next(name for name in names if overwrite or not name.exists())
    with output.atomic(path, overwrite) as draft, style.offscreen():
        figure = plot_groups(fit.channels, fit.labels, fit.headline, fit.hint, show=False)
        figure.savefig(draft, dpi=_DPI)
    return path


def write_table(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerows([_cell(value) for value in row] for row in rows)


def _cell(value: object) -> object:
    """BIDS writes a missing value as n/a. An apostrophe stops a spreadsheet from running text."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return "n/a" if value is None else value


def _channel_rows(results: Results) -> Iterable[Sequence[object]]:
    partition, columns = results.partition, results.by_channel()
    yield ("name", "type", "units", "status", "status_description", "group", *columns)
    channels = partition.channels
    used = zip(channels.names, channels.types, partition.labels, *columns.values(), strict=True)
    for name, kind, *values in used:
        yield (name, *_BIDS.get(kind, ("MISC", None)), "good", None, *values)
    for name, reason in partition.origin.excluded.items():
        yield (name, None, None, "bad", f"left out as {reason}", None, *[None] * len(columns))
