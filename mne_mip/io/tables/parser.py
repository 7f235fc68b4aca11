"""From lines to cells. pandas does all the splitting, and reads the numbers that it can."""

import io
import re
from collections.abc import Collection, Iterator
from functools import cache
from itertools import islice, repeat
from typing import Any, NamedTuple

import numpy as np

from mne_mip._utils import limits
from mne_mip._utils.types import Floats, Ints

from .cells import COMMENT_MARK, Cells
from .text import Lines

TRANSPOSE = "Leave some out with --ignore-columns or, if rows are channels, transpose the table."
# pandas fills up a short row without a word, so each row gets a last cell that shows its end.
# Python strips this character as white space, and pandas does not.
_END = "\x1c"
_STAND_IN = "\x1d"  # for a separator of more than one byte
_BLANK = "\x1e"  # takes the place of those two, should a file hold them
_CELLS_IN_A_BLOCK = 2**21
_BREAKS_IN_A_ROW = 10


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells, without empty ones at the end."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1]), 0)

    def is_comment(self, width: int) -> bool:
        """A mark alone is not enough: a row of the table may begin with a unit called ``#12``."""
        if not (mark := COMMENT_MARK.match(self.cells[0])):
            return False
        return self.cells[0].startswith(" ", mark.end()) or not 1 < self.width == width


class Block(NamedTuple):
    """Some rows. Where pandas read a column as numbers, its text is empty."""

    lines: Ints
    lengths: Ints  # the number of cells in each row
    numbers: Floats  # NaN for text
    texts: Cells

    def take(self, rows: Any, columns: slice = slice(None)) -> "Block":
        cells = self.numbers[rows, columns], self.texts[rows, columns]
        return Block(self.lines[rows], self.lengths[rows], *cells)

    def row(self, index: Any) -> Row:
        cells = self.texts[index].tolist()
        for column in np.flatnonzero(~np.isnan(self.numbers[index])):
            cells[column] = str(self.numbers[index, column])
        return Row(int(self.lines[index]), cells[: self.lengths[index]])


def unwrapped(lines: Lines, separator: str) -> Lines:
    """Put each row on one line. pandas numbers no lines, so the position of a row must tell."""
    if separator == " ":
        lines = {n: line.replace("\t", " ").strip(" ") for n, line in lines.items()}
    if '"' not in "".join(lines.values()):
        return lines
    closing_quotes = re.compile(rf'(?:^|{re.escape(separator)}) *"(?:[^"]|"")*+("?)').findall
    rows, rest = {}, iter(lines.items())
    for number, line in rest:
        if COMMENT_MARK.match(line) and line.count('"') % 2:  # a stray quote opens nothing here
            line = line.replace('"', "")
        may_be_open = line.rpartition('"')[0][-1:] in ("", " ", '"', separator)
        following = islice(rest, _BREAKS_IN_A_ROW)
        while may_be_open and "" in closing_quotes(line):
            if not (more := next(following, None)):
                raise ValueError(f"Line {number} has a quote that is not closed. Correct the line.")
            line += f" {more[1]}" if more[1].strip() else ""
        rows[number] = line
    return rows


def parse(
    rows: Lines, separator: str, decimal: str = "", texts: Collection[int] = (), width: int = 1
) -> Iterator[Block]:
    """The rows that are not empty, filled up to at least some width.

    The columns in `texts` are kept as text; without a decimal mark, all are.
    """
    numbers, lines = np.fromiter(rows, int), list(rows.values())
    lengths = _most_cells(lines, separator)
    for index in np.flatnonzero(lengths > 4 * limits.MAX_CHANNELS):  # pandas would take minutes
        line = lines[index].rstrip(separator)
        lines[index] = line[:1000].replace('"', "") if COMMENT_MARK.match(line) else line
        lengths[index] = _most_cells([lines[index]], separator)[0]
        limits.check_channel_count(lengths[index], TRANSPOSE)
    width = lengths.max(initial=width)
    step = max(1, _CELLS_IN_A_BLOCK // width)  # one long row widens all the others
    for part in (slice(start, start + step) for start in range(0, len(lines), step)):
        frame = _read(lines[part], width, separator, decimal, texts)
        yield _as_block(frame, numbers[part], separator)


def _most_cells(lines: list[str], separator: str) -> Ints:
    """The number of cells in each line, or more if some are quoted."""
    if separator == " ":
        lines = [
            " ".join(filter(None, line.split(" "))) if "  " in line else line for line in lines
        ]
    return 1 + np.fromiter(map(str.count, lines, repeat(separator)), int)


def _read(
    lines: list[str], n_cells: int, separator: str, decimal: str, texts: Collection[int]
) -> Any:
    import pandas as pd

    text = "\n".join([*lines, ""]).replace("\0", "\N{REPLACEMENT CHARACTER}")
    text = text.replace(_END, _BLANK).replace(_STAND_IN, _BLANK)
    text = text.replace("\n", f"{separator}{_END}\n")
    if decimal == separator or (decimal == "," and "." in text):  # pandas would let a point pass
        decimal = ""
    delimiter = separator if separator.isascii() else _STAND_IN
    try:
        return pd.read_csv(
            io.BytesIO(text.replace(separator, delimiter).encode()),
            sep=delimiter,
            decimal=decimal or ".",
            names=range(n_cells + 1),
            dtype=dict.fromkeys(texts, object) or None if decimal else object,
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
            **_exact_floats(),
        )
    except OverflowError:  # a whole number with hundreds of digits
        return _read(lines, n_cells, separator, "", texts)


def _as_block(frame: Any, lines: Ints, separator: str) -> Block:
    is_text = np.array([dtype.kind not in "iuf" for dtype in frame.dtypes])
    raw = frame.loc[:, is_text].to_numpy(object)
    lengths = np.flatnonzero(is_text)[(raw == _END).argmax(axis=1)]
    raw, is_text = raw[:, :-1], is_text[:-1]  # the last column holds nothing but ends
    cells = map(str.strip, map(str, raw.ravel().tolist()))
    restored = cells if separator.isascii() else (c.replace(_STAND_IN, separator) for c in cells)
    shape = len(lines), len(is_text)
    numbers, texts = np.full(shape, np.nan, order="F"), np.empty(shape, object, order="F")
    texts.fill("")  # `np.full` would convert it anew for each cell
    numbers[:, ~is_text] = frame.take(np.flatnonzero(~is_text), axis=1).to_numpy(np.float64)
    texts[:, is_text] = np.fromiter(restored, object).reshape(raw.shape)
    block = Block(lines, lengths, numbers, texts)
    return block.take((texts != "").any(axis=1)) if is_text.all() else block


@cache
def _exact_floats() -> dict[str, Any]:
    """Older versions of pandas drop digits unless told not to, and newer ones warn if told."""
    import pandas as pd

    tiny = "0.00000000000001234567"
    is_exact = pd.read_csv(io.StringIO(tiny), header=None).iat[0, 0] == float(tiny)
    return {} if is_exact else {"float_precision": "round_trip"}
