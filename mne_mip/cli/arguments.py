"""The command's flags. This imports nothing heavy."""

import argparse
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from mne_mip._utils.choices import (
    COVARIANCES,
    MEASURES,
    MODELS,
    OBJECTIVES,
    QUANTITIES,
    ROWS,
    SOLVERS,
)
from mne_mip._utils.version import __version__

ESTIMATOR_OPTIONS = (
    *("k", "objective", "min_size", "model", "covariance", "lag", "measure"),
    *("shrinkage", "orthogonalize", "solver", "time_limit", "random_state"),
)
_EXAMPLES = """examples:
  mne-mip demo
  mne-mip rest.edf -k 4 --objective regions --band 1 30 --out results
  mne-mip rest.edf --objective regions --model spectral --band 8 13
  mne-mip units.nex --bin-size 20ms --json
  mne-mip sub-*/eeg/*.vhdr --bootstrap 1000 --jobs 4 --out results
  mne-mip open/*.edf --versus closed/*.edf --paired --objective regions --band 8 13
  mne-mip awake --versus sedated --paired --integration --bands alpha=8-13 --out results

exit status: 0 if all went well, 1 if a file failed, 2 for a wrong option"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mne-mip: error: {message} (see mne-mip --help)\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="mne-mip",
        usage="mne-mip FILE... [-k K] [--objective ...] [--out DIR] [--json] [options]",
        description="Find the split of a recording's channels that loses the least information.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a recording, an array, a table, a BIDS dataset, a Phy folder, or the word demo",
    )
    parser.add_argument("--version", action="version", version=f"mne-mip {__version__}")
    for add_group in (
        _add_partition,
        _add_study,
        _add_integration,
        _add_output,
        _add_signal,
        _add_table,
    ):
        add_group(parser)
    arguments = parser.parse_intermixed_args(argv)
    low, high = arguments.band or (1, 2)
    if min(low, high) < 0 or low >= (high or math.inf) or low == high:
        parser.error("--band needs LOW below HIGH, in Hz; 0 leaves one side open")
    if arguments.jobs == 0:
        parser.error("--jobs must be a number of workers, or -1 for all cores")
    return arguments


def _add_partition(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the partition").add_argument
    add("-k", type=_groups, default=2, help="number of groups (default: 2), or auto")
    add(
        "--objective",
        choices=OBJECTIVES,
        help="weakest links (the default), independent parts, regions, or those unwhitened",
    )
    add("--min-size", type=_size, metavar="N", help="least channels in a group, or a fraction")
    add("--model", choices=MODELS, help="how entropy is measured (default: gaussian)")
    add(
        "--covariance",
        type=_covariance,
        metavar="HOW",
        help=f"{', '.join(COVARIANCES)}, ledoit-wolf, or a shrinkage from 0 to 1",
    )
    add("--shrinkage", type=_shrinkage, metavar="S", help="of the correlations: 0 to 1, or auto")
    add(
        "--orthogonalize",
        action=argparse.BooleanOptionalAction,
        help="remove zero-lag correlation first (default: only for the envelope model)",
    )
    add("--lag", type=int, metavar="N", help="samples between past and present (default: 0)")
    add("--measure", choices=MEASURES, help="what a cut loses, with a lag (default: mi)")
    add("--solver", choices=SOLVERS, help="the search (default: auto)")
    add("--time-limit", type=_seconds, metavar="TIME", help="seconds for the search")
    add("--random-state", type=int, metavar="SEED", help="seeds search and bootstrap (default: 0)")
    add("--hierarchy", action="store_true", help="also build the tree of splits and its cores")
    add(
        "--bootstrap",
        type=_count,
        nargs="?",
        const=1000,
        metavar="N",
        help="also measure stability, on N resamples (1000 if N is left out)",
    )
    add("--block-size", type=_seconds, metavar="TIME", help="length of the bootstrap's blocks")
    add("--jobs", type=int, default=1, metavar="N", help="parallel workers; -1 uses every core")


def _add_study(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a study").add_argument
    add("--pool", action="store_true", help="find one partition for all the files")
    add("--versus", nargs="+", default=[], metavar="FILE", help="compare with these files")
    add("--paired", action="store_true", help="the two lists are the same subjects, in order")
    add(
        "--condition-names",
        nargs=2,
        metavar=("A", "B"),
        help="what to call the two lists (default: their folders, or the two files)",
    )


def _add_integration(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("integration, in place of a partition").add_argument
    add(
        "--integration",
        nargs="?",
        const="mip",
        choices=QUANTITIES,
        help="measure this (default: mip) in each file, or in each file of a folder",
    )
    add("--bands", type=_bands, metavar="A=L-H,...", help="such as theta=4-8,alpha=8-13")
    add("--groups", type=Path, metavar="JSON", help="a saved partition, or named lists of channels")
    add("--per", choices=ROWS, help="what gets a value (default: recording)")
    add("--window", type=_seconds, metavar="TIME", help="the length of a window, for --per time")
    add("--step", type=_seconds, metavar="TIME", help="from one window to the next")


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", type=Path, metavar="DIR", help="write result, channel table, figures and report")
    add("--figure-format", choices=("png", "svg", "pdf"), default="png", help="default: png")
    add("--anatomy", type=Path, metavar="DIR", help="a FreeSurfer subject to draw contacts in")
    add("--overwrite", action="store_true", help="replace files that exist")
    add("--json", action="store_true", help="print only JSON: an object, or a list for many files")


def _add_signal(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the recording").add_argument
    add("--picks", type=_picks, metavar="A,B", help="channel types, names, or indices from 0")
    add("--exclude", type=_names, metavar="A,B", help="channels to leave out, by name")
    add("--subject", type=_names, metavar="A,B", help="which subjects of a BIDS dataset")
    add("--task", type=_names, metavar="A,B", help="which tasks of a BIDS dataset")
    add("--tmin", type=_number, metavar="TIME", help="start, in seconds")
    add("--tmax", type=_number, metavar="TIME", help="end, in seconds")
    add(
        "--band",
        type=_number,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the frequencies that count, in Hz; 0 leaves one side open",
    )
    add("--montage", metavar="NAME", help="an MNE montage or a file (default: 10-05 by name)")
    add(
        "--no-reject-by-annotation",
        dest="reject_by_annotation",
        action="store_const",
        const=False,
        help="keep the spans under BAD annotations",
    )
    add("--proj", action="store_const", const=True, help="apply pending projectors")
    add("--condition", metavar="NAME", help="which average of an evoked file")
    add("--info", metavar="FIF", help="a file with the types and positions for a covariance")
    add("--bin-size", type=_seconds, metavar="TIME", help="for spikes: seconds, or such as 20ms")
    add("--sfreq", type=_positive, metavar="HZ", help="sampling rate, where the file has none")
    add("--variable", metavar="NAME", help="what to read from a .mat, .npz, HDF5 or NWB file")
    add("--transpose", action="store_const", const=True, help="the first axis is channels")


def _add_table(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("tables (each is detected if left out)").add_argument
    add("--layout", choices=("samples", "spikes"), help="a column a channel, or a row a spike")
    add("--encoding", metavar="CODEC", help="such as cp1251")
    add("--separator", metavar="CHAR", help="one character, tab or space")
    add("--decimal", metavar="MARK", help="a point or a comma")
    add("--time-column", metavar="COLUMN", help="a name, a number from 1, or none")
    add("--unit-column", metavar="COLUMN", help="the column that says which unit fired")
    add("--time-unit", choices=("s", "ms", "us"), help="the time column's unit")
    add("--ignore-columns", type=_names, metavar="A,B", help="columns to leave out")


def _number(text: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def _positive(text: str) -> float:
    if _number(text) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not above 0")
    return float(text)


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _seconds(text: str) -> float:
    number, unit = re.split(r"\s*(ms|us|s|)$", text, maxsplit=1)[:2]
    return _positive(number) / {"ms": 1e3, "us": 1e6}.get(unit, 1)


def _groups(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor auto") from None


def _bands(text: str) -> dict[str, tuple[float, float | None]]:
    found = [re.fullmatch(r"(.+?)\s*=\s*([\d.]+)\s*-\s*([\d.]+)", one) for one in _names(text)]
    bands = {one[1]: (_number(one[2]), _number(one[3]) or None) for one in found if one}
    if len(bands) < len(found):
        raise argparse.ArgumentTypeError("give each band its own name, as in theta=4-8,alpha=8-13")
    return bands


def _shrinkage(text: str) -> float | str:
    return text if text == "auto" else _number(text)


def _size(text: str) -> float:
    return int(text) if text.isdecimal() else _number(text)


def _covariance(text: str) -> str | float:
    if text in (*COVARIANCES, "ledoit-wolf"):
        return text
    if not re.fullmatch(r"0?\.\d+", text):
        choices = ", ".join(COVARIANCES)
        raise argparse.ArgumentTypeError(f"choose {choices}, ledoit-wolf, or a number such as 0.5")
    return float(text)


def _names(text: str) -> list[str]:
    if not (names := [name.strip() for name in text.split(",") if name.strip()]):
        raise argparse.ArgumentTypeError("the list is empty")
    return names


def _picks(text: str) -> list[str] | list[int]:
    names = _names(text)
    return [int(name) for name in names] if all(map(str.isdecimal, names)) else names
