"""Tables with a row for each sample and a column for each channel."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import filterfalse

import numpy as np

from mne_mip._utils import limits
from mne_mip._utils.text import counted
from mne_mip._utils.types import Bools, Floats
from mne_mip.recording.channels import distinct
from mne_mip.recording.names import names_axis, names_nothing, names_rejection, names_time

from .axes import find_axes, sampling_rate
from .cells import is_missing, is_numeral, is_value
from .choices import Choices
from .grid import Block, Column, Grid
from .header import TRANSPOSE
from .spool import Spool
from .trend import Trend, measure_trends

_LEAVE_OUT = "leave the column out with --ignore-columns"
_DRESSED_NUMBER = re.compile(r"[^\w#]*\d[\d.,\s]*[^\d\s?]{0,3}")  # such as (1.5) or 1.5 mV


@dataclass(frozen=True)
class SampleTable:
    """A signal for each channel."""

    names: tuple[str, ...] | None  # None if the table has no header
    values: Floats  # (n_samples, n_channels), memory-mapped if large
    sfreq: float | None
    notes: tuple[str, ...]  # what was left out or assumed, as sentences for the user
    rejected: tuple[str, ...] = ()  # the channels that a row of statuses marks as bad


def read_samples(grid: Grid, choices: Choices, notes: list[str]) -> SampleTable:
    texts = dict.fromkeys(column for column in choices.columns if _holds_text(column))
    data = [c for c in grid.columns if not (c.is_clock or c is choices.time or names_axis(c.name))]
    events = _mostly_empty(grid.head, data)
    columns = [column for column in choices.columns if column not in texts and column not in events]
    # Any of these may still turn out to be time, but no table has many such columns.
    if not 0 < len(columns) <= limits.MAX_CHANNELS + 10:
        _check_count(columns)
    signals = list(set(columns).intersection(data))
    left_out = [column for column in choices.columns if column in texts or column in events]
    blocks = grid.blocks([*texts, *events, *(column for column in columns if column.is_clock)])
    n_numbers = dict.fromkeys(left_out, 0)
    with Spool(len(columns)) as spool:
        for block in _without_event_rows(blocks, signals, events, notes):
            spool.append(grid.values(block, columns, _LEAVE_OUT))
            for column in left_out:
                n_numbers[column] += _count_numbers(block, column, column in events)
        for column, count in n_numbers.items():
            if count > spool.n_rows / 2:  # a channel after all, so its gap is an error
                grid.values(grid.head, [column], _LEAVE_OUT)
            elif count or column.name or any(column.head):
                reason = "is empty in most rows" if count else "holds no numbers"
                notes.append(f"Column {column} {reason} and was left out.")
        trends = dict(zip(columns, measure_trends(spool), strict=True))
        axes = find_axes(trends, choices, grid.header.line is not None, notes)
        channels = {column: trend for column, trend in trends.items() if column not in axes}
        _check_count(list(channels))
        names = None if grid.header.line is None else _names(channels, grid.header.line)
        values = spool.array([column in channels for column in columns])
    rejected = (n for n, c in zip(names or (), channels, strict=False) if names_rejection(c.status))
    sfreq = sampling_rate(axes, choices, grid.header.sfreq, notes)
    return SampleTable(names, values, sfreq, tuple(notes), tuple(rejected))


def _holds_text(column: Column) -> bool:
    """Whether a column is remarks, labels or nothing, as opposed to a channel with bad cells."""
    may_be_date = names_time(column.name) and not column.time_unit
    cells = filterfalse(is_missing, dict.fromkeys(column.head))
    return not any(is_value(c) or (not may_be_date and _DRESSED_NUMBER.fullmatch(c)) for c in cells)


def _filled(block: Block, columns: list[Column]) -> Bools:
    cells = block.take([column.index for column in columns], axis=1).to_numpy()
    return np.array([not is_missing(str(cell)) for cell in cells.flat], bool).reshape(cells.shape)


def _mostly_empty(head: Block, columns: list[Column]) -> list[Column]:
    """The columns of events: most of the rows that hold a sample leave them empty."""
    filled = _filled(head, columns)
    samples = filled[filled.sum(axis=1) > filled.sum(axis=1).max() / 2]
    is_sparse = 2 * samples.sum(axis=0) < len(samples)
    return [column for column, sparse in zip(columns, is_sparse, strict=True) if sparse]


def _without_event_rows(
    blocks: Iterator[Block], signals: list[Column], events: list[Column], notes: list[str]
) -> Iterator[Block]:
    """Skip the rows that have an event and no sample."""
    first, n_skipped = 0, 0
    for block in blocks:
        if events and signals:
            marked = block[_filled(block, events).any(axis=1)]
            lines = marked.index[~_filled(marked, signals).any(axis=1)]
            first, n_skipped = first or min(lines, default=0), n_skipped + len(lines)
            block = block.drop(lines)
        yield block
    if n_skipped:
        rows = counted(n_skipped, "row")
        notes.append(f"Skipped {rows} with an event and no sample, the first on line {first}.")


def _count_numbers(block: Block, column: Column, may_have_some: bool) -> int:
    cells = block[column.index]
    numbers = cells[cells.isin(list(filter(is_numeral, cells.unique())))]
    if len(numbers) and not may_have_some:
        raise ValueError(
            f"Line {numbers.index[0]}, column {column}: {numbers.iloc[0]!r} is a number, but the "
            f"column begins without any. Correct it, or {_LEAVE_OUT}."
        )
    return len(numbers)


def _check_count(channels: list[Column]) -> None:
    limits.check_channel_count(len(channels), TRANSPOSE)
    if not channels:
        raise ValueError(
            "No column is left as a channel. If none of them is time, give --time-column none; "
            "otherwise check --separator and --ignore-columns."
        )


def _names(channels: dict[Column, Trend], line: int) -> tuple[str, ...]:
    """A name may repeat only where no signal could be mistaken for another."""
    seen: dict[str, Column] = {}
    for column, trend in channels.items():
        if not column.name:
            raise ValueError(f"Line {line}: column {column} has no name. Name it, or {_LEAVE_OUT}.")
        is_signal = trend.rises + trend.falls > 0 and not names_nothing(column.name)
        if is_signal and (first := seen.setdefault(column.name, column)) is not column:
            raise ValueError(
                f"Line {line}: column {column} repeats the name of column {first.index + 1}. "
                f"Rename it, or {_LEAVE_OUT}."
            )
    return tuple(distinct([column.name for column in channels]))
