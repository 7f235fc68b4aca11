"""Tables with a row for each sample and a column for each channel."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mne_mip._utils import limits
from mne_mip.recording.names import names_time

from .axes import find_axes, sampling_rate
from .cells import is_missing, is_numeral, is_value
from .choices import Choices
from .grid import Column, Grid
from .header import TRANSPOSE
from .rows import Row
from .spool import Spool
from .trend import measure_trends

_LEAVE_OUT = "leave the column out with --ignore-columns"
_DRESSED_NUMBER = re.compile(r"[^\w#]*\d[\d.,\s]*[^\d\s]{0,3}")  # such as (1.5) or 1.5 mV


@dataclass(frozen=True)
class SampleTable:
    """A signal for each channel.

    Attributes
    ----------
    names
        The channel names, or None if the table has no header.
    values
        Shape (n_samples, n_channels). Memory-mapped if large.
    sfreq
        The sampling rate in Hz, if a regular time column with a known unit gives it.
    notes
        What was left out or assumed, as sentences for the user.
    """

    names: tuple[str, ...] | None
    values: NDArray[np.float64]
    sfreq: float | None
    notes: tuple[str, ...]


def read_samples(grid: Grid, choices: Choices, notes: list[str]) -> SampleTable:
    texts = dict.fromkeys(column for column in choices.columns if _holds_text(column))
    notes.extend(f"Column {c} holds no numbers and was left out." for c in texts if any(c.head))
    columns = [column for column in choices.columns if column not in texts]
    # Any of these may still turn out to be time, but no table has many such columns.
    if not 0 < len(columns) <= limits.MAX_CHANNELS + 10:
        _check_count(columns)
    with Spool(len(columns)) as spool:
        for rows in grid.blocks():
            spool.append(grid.values(rows, columns, _LEAVE_OUT))
            for column in texts:
                _check_no_numbers(column, rows)
        trends = dict(zip(columns, measure_trends(spool), strict=True))
        axes = find_axes(trends, choices, grid.header_line is not None, notes)
        channels = [column for column in columns if column not in axes]
        _check_count(channels)
        names = None if grid.header_line is None else _names(channels, grid.header_line)
        values = _select(spool, [column not in axes for column in columns])
    return SampleTable(names, values, sampling_rate(axes, choices, notes), tuple(notes))


def _holds_text(column: Column) -> bool:
    """Whether a column is remarks, labels or padding, as opposed to a channel with bad cells."""
    cells = [cell for cell in set(column.head) if not is_missing(cell)]
    if not cells:
        return not column.name and not any(column.head)
    if names_time(column.name) and not column.time_unit:  # perhaps a date
        return not any(map(is_value, cells))
    return not any(is_value(cell) or _DRESSED_NUMBER.fullmatch(cell) for cell in cells)


def _check_no_numbers(column: Column, rows: list[Row]) -> None:
    for row in rows:
        if is_numeral(cell := row.cells[column.index]):
            raise ValueError(
                f"Line {row.line}, column {column}: {cell!r} is a number, but the column begins "
                f"without any. Correct it, or {_LEAVE_OUT}."
            )


def _check_count(channels: list[Column]) -> None:
    limits.check_channel_count(len(channels), TRANSPOSE)
    if not channels:
        raise ValueError(
            "No column is left as a channel. If none of them is time, give --time-column none; "
            "otherwise check --separator and --ignore-columns."
        )


def _names(channels: list[Column], line: int) -> tuple[str, ...]:
    seen: dict[str, Column] = {}
    for column in channels:
        if not column.name:
            raise ValueError(f"Line {line}: column {column} has no name. Name it, or {_LEAVE_OUT}.")
        if (first := seen.setdefault(column.name, column)) is not column:
            raise ValueError(
                f"Line {line}: column {column} repeats the name of column {first.index + 1}. "
                f"Rename it, or {_LEAVE_OUT}."
            )
    return tuple(seen)


def _select(spool: Spool, keep: list[bool]) -> NDArray[np.float64]:
    if all(keep):
        return spool.array()
    with Spool(sum(keep)) as kept:
        for block in spool.blocks():
            kept.append(block[:, keep])
        return kept.array()
