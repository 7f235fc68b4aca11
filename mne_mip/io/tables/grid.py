"""A table as columns and blocks of rows, before any meaning is given to them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mne_mip._utils.types import Floats
from mne_mip.recording import names

from .cells import (
    COMMENT_MARK,
    Notation,
    clock_seconds,
    detect_notation,
    is_missing,
    is_numeral,
    mapped,
)
from .head import take_head, without_totals
from .header import find_header
from .parser import Block, parse
from .text import Lines

_COMMENT = re.compile(r"(#+|%+|//) +\w")


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    name: str  # empty if it has none
    measure: str  # its cell in the row of units
    status: str  # its cell in the row of statuses
    head: Sequence[str]  # its first cells

    def __str__(self) -> str:
        return f"{self.index + 1} ({_quote(self.name)})" if self.name else str(self.index + 1)

    @cached_property
    def is_clock(self) -> bool:
        return any(clock_seconds(cell) is not None for cell in self.head[:3])

    @property
    def time_unit(self) -> str | None:
        return "s" if self.is_clock else names.time_unit(self.measure) or names.time_unit(self.name)


class Grid:
    """Recognises a table from its first lines, and leaves the others unread."""

    def __init__(
        self, pieces: Iterator[Lines], separator: str | None, decimal: str | None, notes: list[str]
    ) -> None:
        self._separator, head, self._rest = take_head(without_totals(pieces, notes), separator)
        blocks = list(parse(head, self._separator))
        rows = [block.row(index) for block in blocks for index in range(len(block.lines))]
        self.header = find_header(rows, notes)
        data = [row.line for row in rows[self.header.start :]]
        kept = [self._checked(block.take(np.isin(block.lines, data))) for block in blocks]
        self.head = Block(*map(np.concatenate, zip(*kept, strict=True)))
        if not len(self.head.lines):
            raise ValueError("The table has no rows below its header. Export it again.")
        cells = self.head.texts
        self.columns = [Column(n, *self.header.above(n), c) for n, c in enumerate(cells.T.tolist())]
        lines = zip(self.head.lines, cells, strict=True)
        self.notation = (
            Notation(decimal, True) if decimal else detect_notation(lines, self._separator)
        )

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

    def blocks(self, texts: Iterable[Column]) -> Iterator[Block]:
        """All rows of data, which can be read only once. Some columns are kept as text."""
        indices = [column.index for column in texts]
        yield self.head
        for rows in self._rest:
            # These would be dropped later, but only after turning every column into text.
            text = "".join(rows.values())
            if not all(rows.values()) or any(mark in text for mark in "#%/"):
                rows = {n: row for n, row in rows.items() if row and not _COMMENT.match(row)}
            blocks = parse(rows, self._separator, self.notation.decimal, indices, self.header.width)
            yield from map(self._checked, blocks)

    def _checked(self, block: Block) -> Block:
        """Drop comments, and check the length of the other rows."""
        width = self.header.width
        is_comment = mapped(COMMENT_MARK.match, block.texts[:, 0], bool)
        for index in np.flatnonzero(is_comment):
            is_comment[index] = block.row(index).is_comment(width)
        extra = (block.texts[:, width:] != "") | ~np.isnan(block.numbers[:, width:])
        is_wrong = ~is_comment & (extra.any(axis=1) | (block.lengths < self.header.shortest))
        if is_wrong.any():
            row = block.row(is_wrong.argmax())
            raise ValueError(
                f"Line {row.line} ends at column {row.width}, but the table has {width} "
                "columns. Correct or remove the line, or give --separator."
            )
        return block.take(~is_comment if is_comment.any() else slice(None), slice(width))

    def numbers(self, block: Block, columns: Sequence[Column]) -> Floats:
        """The numbers in some columns, with clock times as seconds. Bad cells are not finite."""
        indices = np.array([column.index for column in columns], dtype=int)
        is_clock = np.array([column.is_clock for column in columns], dtype=bool)
        values = block.numbers.take(indices, axis=1)
        if (is_text := np.isnan(values).any(axis=0) & ~is_clock).any():
            cells = block.texts[:, indices[is_text]]
            values[:, is_text] = self.notation.numbers(cells.ravel()).reshape(cells.shape)
        values[:, is_clock] = mapped(clock_seconds, block.texts[:, indices[is_clock]], float)
        return values

    def values(self, block: Block, columns: Sequence[Column], remedy: str) -> Floats:
        """Like `numbers`, but the first bad cell is an error."""
        if np.isfinite(values := self.numbers(block, columns)).all():
            return values
        index, position = np.argwhere(~np.isfinite(values))[0]
        (line, cells), column = block.row(index), columns[position]
        cells += [""] * self.header.width  # the row may omit its last columns
        cell, place = cells[column.index], f"Line {line}, column {column}"
        if is_missing(cell):
            shown = f" ({cell!r})" if cell else ""
            raise ValueError(f"{place}: the value is missing{shown}. Fill it in, or {remedy}.")
        if is_numeral(cell) and self.notation.other_mark in cell:
            raise ValueError(
                f"{place}: {_quote(cell)} is not a number with {self.notation.decimal!r} as the "
                "decimal mark. Correct it, or give --decimal."
            )
        kind = "clock time" if column.is_clock else "number"
        raise ValueError(f"{place}: {_quote(cell)} is not a {kind}. Correct it, or {remedy}.")


def listed(columns: Sequence[Column]) -> str:
    return ", ".join(map(str, columns[:8])) + (", ..." if len(columns) > 8 else "")


def _quote(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")
