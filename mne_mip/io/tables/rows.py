"""From lines to rows of cells: the separator, quotes and comments."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from .cells import is_numeral, is_value
from .text import Line

COMMENT_MARK = re.compile(r"(?!#N/A|#[A-Z/0]+[!?])#+|%+|//|```")  # but no spreadsheet error
_SEPARATOR_NAMES = {
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
    "tab": "\t",
    r"\t": "\t",
    "space": " ",
    "whitespace": " ",
}
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.I)
_HEAD_LINES = 1000
_HEAD_CHARACTERS = 300_000
_MAX_LINES_IN_A_CELL = 10


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells, without empty ones at the end."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1]), 0)

    def is_comment(self, width: int) -> bool:
        """A mark alone is not enough: a row of the table may begin with a unit called ``#12``."""
        mark = COMMENT_MARK.match(self.cells[0])
        if not mark:
            return False
        return self.cells[0].startswith(" ", mark.end()) or not 1 < self.width == width


def split_rows(
    lines: Iterator[Line], separator: str | None
) -> tuple[str, list[Row], Iterator[Row]]:
    """The separator, the first rows (from which all is recognised) and the remaining rows."""
    head = _take_head(lines)
    declared = _SEP_LINE.fullmatch(head[0][1]) if head else None
    if declared:
        del head[0]
    if not head:
        raise ValueError("The file is empty. Export the table again.")
    if separator is not None:
        separator = _named_separator(separator)
    else:
        separator = declared[1] if declared else _detect_separator(head)
    rows = _rows(chain(head, lines), separator)
    return separator, list(islice(rows, len(head))), rows


def _take_head(lines: Iterator[Line]) -> list[Line]:
    head: list[Line] = []
    n_lines = n_characters = 0
    for number, text in lines:
        if text.strip():
            head.append((number, text))
            n_lines += not COMMENT_MARK.match(text)
            n_characters += len(text)
        if n_lines == _HEAD_LINES or (n_characters > _HEAD_CHARACTERS and len(head) >= 12):
            break
    return head


def _named_separator(name: str) -> str:
    separator = _SEPARATOR_NAMES.get(name.lower(), name)
    if len(separator) != 1 or separator in '"\r\n':
        raise ValueError(
            f"Unknown separator {name!r}. Give --separator one character, 'tab' or 'space'."
        )
    return separator


def _detect_separator(head: list[Line]) -> str:
    """The comma comes last, because it also occurs inside numbers."""
    texts = [text[:2000] for _, text in head if not COMMENT_MARK.match(text)]
    spaced = not any("," in text and len(text.split()) == 1 for text in texts)
    texts = [text for text in texts if re.search(r"\d|true|false", text, re.I)]
    texts = texts[len(texts) // 2 :][-50:]
    for separator in "\t;| " if spaced else "\t;|":
        if sum(_separates(text, separator) for text in texts) > len(texts) / 2:
            return separator
    return ","


def _separates(text: str, separator: str) -> bool:
    cells = _split(text, separator)
    for cell in (cell for cell in cells if "," in cell):
        if "," in (cell[0], cell[-1]) or (separator == " " and not is_numeral(cell)):
            return False
    return len(cells) > 1 and any(map(is_value, cells))


def _split(text: str, separator: str) -> list[str]:
    if separator == " ":
        text = text.replace("\t", " ").strip(" ")
    if '"' in text:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    elif separator == " ":
        return [cell for cell in text.split(" ") if cell]
    else:
        cells = text.split(separator)
    return list(map(str.strip, cells))


def _rows(lines: Iterator[Line], separator: str) -> Iterator[Row]:
    for number, text in lines:
        try:
            if text.count('"') % 2 and not COMMENT_MARK.match(text):
                text = _close_quote(text, lines, separator)
            cells = _split(text, separator)
        except csv.Error as error:
            raise ValueError(
                f"Line {number} has a quote that is not closed or a cell that is too long. "
                "Correct the line."
            ) from error
        if any(cells):
            yield Row(number, cells)


def _close_quote(text: str, lines: Iterator[Line], separator: str) -> str:
    """Join the lines of a quoted cell. A quote inside a cell, as in 5" disk, opens nothing."""
    if not _split(f"{text}{separator}end", separator)[-1].endswith(f"{separator}end"):
        return text
    for _, more in islice(lines, _MAX_LINES_IN_A_CELL):
        text = f"{text} {more}"
        if text.count('"') % 2 == 0:
            return text
    raise csv.Error
