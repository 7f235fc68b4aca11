"""Tables with a row for each spike."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mne_mip._utils import limits
from mne_mip.recording.names import UNITS_PER_SECOND

from .cells import ISO_DATE, LOCAL_DATE, is_missing
from .choices import Choices
from .grid import Column, Grid
from .layout import SpikeColumns
from .rows import Row

_WHOLE_FLOAT = re.compile(r"-?\d+[.,](0+|\d+e\+?\d\d?)", re.I)  # 3.0, or NumPy's 3.000e+00


@dataclass(frozen=True)
class SpikeTable:
    """Spike trains.

    Attributes
    ----------
    times
        The sorted spike times of each unit in seconds, in the natural order of the names.
    notes
        What was left out or assumed, as sentences for the user.
    """

    times: dict[str, NDArray[np.float64]]
    notes: tuple[str, ...]


def read_spikes(
    grid: Grid, columns: SpikeColumns, choices: Choices, notes: list[str]
) -> SpikeTable:
    notes.extend(
        f"Column {column} is neither the spike time nor the unit, and was left out."
        for column in choices.columns
        if column not in (columns.time, columns.unit) and (column.name or any(column.head))
    )
    _check_dates(grid.head[0], columns.time)
    times, codes, names = _collect(grid, columns)
    times = _in_seconds(times, columns.time, choices, notes)
    trains = np.split(times[np.lexsort((times, codes))], np.bincount(codes).cumsum()[:-1])
    by_name = dict(zip(names, trains, strict=True))
    return SpikeTable({name: by_name[name] for name in sorted(names, key=_natural)}, tuple(notes))


def _check_dates(row: Row, column: Column) -> None:
    cell = row.cells[column.index]
    if LOCAL_DATE.match(cell) and not ISO_DATE.match(cell):
        raise ValueError(
            f"Line {row.line}, column {column}: the date in {cell!r} is not year-month-day. "
            "Save the spike times as seconds or as ISO timestamps."
        )


def _collect(
    grid: Grid, columns: SpikeColumns
) -> tuple[NDArray[np.float64], NDArray[np.int32], list[str]]:
    """The time of each spike, the position of its unit's name, and the names."""
    times, codes, n_spikes = [], [], 0
    known: dict[str, int] = {}
    sites: dict[str, str] = {}
    time, unit = columns.time.index, columns.unit.index
    for block in grid.blocks():
        rows = [row for row in block if row.cells[time] or row.cells[unit]]  # not just metadata
        times.append(grid.values(rows, [columns.time], "give another --time-column")[:, 0])
        names = _unit_names(rows, columns.unit)
        codes.append(np.array([known.setdefault(name, len(known)) for name in names], np.int32))
        n_spikes += len(rows)
        limits.check_channel_count(len(known), "Check that --unit-column names the units.")
        limits.check_fits_in_memory(4 * n_spikes, "Sorting the spikes", "Shorten the list.")
        if columns.site:
            _check_sites(rows, columns.unit, columns.site, sites)
    if not known:
        raise ValueError("The table lists no spikes. Check --time-column and --unit-column.")
    return np.concatenate(times), np.concatenate(codes), list(known)


def _unit_names(rows: list[Row], column: Column) -> list[str]:
    cells = [row.cells[column.index] for row in rows]
    names = {cell: _unit_name(cell) for cell in dict.fromkeys(cells)}
    for cell in filter(is_missing, names):
        raise ValueError(
            f"Line {rows[cells.index(cell)].line}, column {column}: the unit is missing "
            f"({cell!r}). Fill it in, or give another --unit-column."
        )
    return [names[cell] for cell in cells]


def _unit_name(cell: str) -> str:
    if _WHOLE_FLOAT.fullmatch(cell) and (number := float(cell.replace(",", "."))).is_integer():
        return str(int(number))
    return cell


def _check_sites(rows: list[Row], unit: Column, site: Column, sites: dict[str, str]) -> None:
    """Some sorters number units anew on each electrode, and these must not be merged."""
    for row in rows:
        name, place = row.cells[unit.index], row.cells[site.index]
        if sites.setdefault(name, place) != place:
            raise ValueError(
                f"Line {row.line}: unit {name!r} is on both {sites[name]!r} and {place!r} in "
                f"column {site}, so it may be two units. Name them apart, or group the spikes by "
                f"--unit-column {unit.index + 1} or --unit-column {site.index + 1}."
            )


def _in_seconds(
    times: NDArray[np.float64], column: Column, choices: Choices, notes: list[str]
) -> NDArray[np.float64]:
    if column.is_clock and times.min() > max(np.ptp(times), 3600):
        notes.append(f"The clock times in column {column} were counted from the first spike.")
        return (times - times.min()).round(6)
    if unit := choices.unit_of_time(column, notes):
        return times / UNITS_PER_SECOND[unit]
    if times.max() >= 1000 and (times == times.round()).all():
        raise ValueError(
            f"Column {column} has no unit, and whole numbers up to {times.max():.0f} are hardly "
            "seconds. Give --time-unit or, if they count samples, convert them to seconds."
        )
    notes.append(f"Column {column} has no unit and was read as seconds; see --time-unit.")
    return times


def _natural(name: str) -> tuple[list[str | int], str]:
    """A key that sorts ``u2`` before ``u10``."""
    if re.fullmatch(r"-\d+", name):
        return ["", int(name)], name
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if n % 2 else part for n, part in enumerate(parts)], name
