"""A table as columns and blocks of rows, before any meaning is given to them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from mne_mip.recording import names

from .cells import Notation, clock_seconds, detect_notation, is_missing, is_numeral
from .header import find_header
from .rows import Row, split_rows
from .text import Line

_CELLS_IN_A_BLOCK = 50_000


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    name: str  # empty if it has none
    measure: str  # its cell in the row of units
    head: list[str]  # its first cells

    def __str__(self) -> str:
        return f"{self.index + 1} ({_quote(self.name)})" if self.name else str(self.index + 1)

    @cached_property
    def is_clock(self) -> bool:
        return any(clock_seconds(cell) is not None for cell in self.head[:3])

    @property
    def time_unit(self) -> str | None:
        return "s" if self.is_clock else names.time_unit(self.measure) or names.time_unit(self.name)


@dataclass(frozen=True)
class Grid:
    columns: list[Column]
    header_line: int | None
    notation: Notation
    head: list[Row]
    rest: Iterator[Row]

    def blocks(self) -> Iterator[list[Row]]:
        """All rows of data. They can be read only once."""
        rows = chain(self.head, self.rest)
        while block := list(islice(rows, max(1, _CELLS_IN_A_BLOCK // len(self.columns)))):
            yield block

    def find(self, key: str | int, flag: str) -> Column:
        """The column with a given name or, failing that, number."""
        wanted = str(key).strip()
        named = self.columns if isinstance(key, str) and wanted else []
        found = (
            [column for column in named if column.name == wanted]
            or [column for column in self.columns if str(column.index + 1) == wanted]
            or [column for column in named if column.name.casefold() == wanted.casefold()]
        )
        if len(found) != 1:
            raise ValueError(
                f"{'More than one' if found else 'No'} column is called {key!r}. Give {flag} the "
                f"name or number of one of these: {listed(found or self.columns)}."
            )
        return found[0]

    def values(
        self, rows: list[Row], columns: Sequence[Column], remedy: str
    ) -> NDArray[np.float64]:
        """The numbers in some columns of some rows, with clock times as seconds."""
        plain = [column.index for column in columns if not column.is_clock]
        is_clock = np.array([column.is_clock for column in columns])
        values = np.empty((len(rows), len(columns)))
        numbers = self.notation.numbers([cells[index] for _, cells in rows for index in plain])
        values[:, ~is_clock] = numbers.reshape(len(rows), len(plain))
        for position in np.flatnonzero(is_clock).tolist():
            values[:, position] = self.parse(columns[position], rows)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise self._bad_cell(rows[row], columns[column], remedy)
        return values

    def parse(self, column: Column, rows: list[Row]) -> NDArray[np.float64]:
        """Like `values` for one column, but bad cells come out non-finite."""
        cells = [row.cells[column.index] for row in rows]
        if column.is_clock:
            return np.array([clock_seconds(cell) for cell in cells], dtype=np.float64)
        return self.notation.numbers(cells)

    def _bad_cell(self, row: Row, column: Column, remedy: str) -> ValueError:
        cell, place = row.cells[column.index], f"Line {row.line}, column {column}"
        if is_missing(cell):
            shown = f" ({cell!r})" if cell else ""
            return ValueError(f"{place}: the value is missing{shown}. Fill it in, or {remedy}.")
        if is_numeral(cell) and self.notation.other_mark in cell:
            return ValueError(
                f"{place}: {_quote(cell)} is not a number with {self.notation.decimal!r} as the "
                "decimal mark. Correct it, or give --decimal."
            )
        kind = "clock time" if column.is_clock else "number"
        return ValueError(f"{place}: {_quote(cell)} is not a {kind}. Correct it, or {remedy}.")


def read_grid(
    lines: Iterator[Line], separator: str | None, decimal: str | None, notes: list[str]
) -> Grid:
    """Recognise a table from its first lines, and leave the others unread."""
    separator, rows, rest = split_rows(lines, separator)
    header = find_header(rows, notes)
    head = list(_data_rows(rows[header.start :], header.width))
    if not head:
        raise ValueError("The table has no rows below its header. Export it again.")
    titles, units = header.names or [""] * header.width, header.units + [""] * header.width
    columns = [
        Column(index, titles[index], units[index], [row.cells[index] for row in head])
        for index in range(header.width)
    ]
    numerals = ((row.line, cell) for row in head for cell in row.cells if is_numeral(cell))
    notation = Notation(decimal, declared=True) if decimal else detect_notation(numerals, separator)
    return Grid(columns, header.line, notation, head, _data_rows(rest, header.width))


def _data_rows(rows: Iterable[Row], width: int) -> Iterator[Row]:
    for row in rows:
        if row.is_comment(width):
            continue
        if len(row.cells) < width or any(row.cells[width:]):
            raise ValueError(
                f"Line {row.line} ends at column {row.width}, but the table has {width} columns. "
                "Correct or remove the line, or give --separator."
            )
        yield row


def listed(columns: Sequence[Column]) -> str:
    return ", ".join(map(str, columns[:8])) + (", ..." if len(columns) > 8 else "")


def _quote(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")
