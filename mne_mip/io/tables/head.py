"""The two ends of a table: the first lines, which show its format, and totals below the last."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, pairwise

from .cells import COMMENT_MARK, is_numeral, is_value
from .parser import unwrapped
from .text import Lines

_SEPARATORS = {"comma": ",", "semicolon": ";", "pipe": "|", "tab": "\t", r"\t": "\t"}
_SEPARATORS |= {"space": " ", "whitespace": " "}
_SEP_LINE = re.compile(r'\s*"?sep=(.)"?[,;\t ]*$', re.I)
_TOTAL = (
    "(?:grand )?total[es]?(?: [a-z]+)?|sum|summe|gesamt|mean|average|mittelwert|median|std|stdev|"
    "sd|sem|count|min|max"
)
_TOTAL_CELL = re.compile(rf'(?:^|[,;|\t"]) *({_TOTAL}):? *(?:$|[,;|\t"]| [-\d])', re.I)
_HEAD_LINES = 1000
_HEAD_CHARACTERS = 300_000


def without_totals(pieces: Iterator[Lines], notes: list[str]) -> Iterator[Lines]:
    """Drop the rows that a spreadsheet adds below a table. A label that recurs is no such row."""
    for lines, following in pairwise(chain(pieces, [{}])):
        numbers = [] if following else [n for n, line in lines.items() if line.strip(" \t,;|")]
        while len(numbers) > 1 and (found := _TOTAL_CELL.search(lines[last := numbers.pop()])):
            if any(found[0] in lines[number] for number in numbers[1:]):
                break
            del lines[last]
            notes.append(f"Line {last} ({found[1]!r}) sums up the table and was skipped.")
        yield lines


def take_head(pieces: Iterator[Lines], separator: str | None) -> tuple[str, Lines, Iterator[Lines]]:
    """The separator, the first rows (from which all is recognised) and the remaining rows."""
    lines, last = _first_lines(pieces)
    first = next((number for number, line in lines.items() if line.strip()), 1)
    if declared := _SEP_LINE.match(lines.get(first, "")):
        del lines[first]
    if not any(map(str.strip, lines.values())):
        raise ValueError("The file is empty. Export the table again.")
    if separator is None:
        texts = [line for number, line in lines.items() if number <= last]
        separator = declared[1] if declared else _detect_separator(texts)
    separator = _SEPARATORS.get(separator.lower(), separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise ValueError(
            f"Unknown separator {separator!r}. Give --separator one character, 'tab' or 'space'."
        )
    rows = unwrapped(lines, separator)
    head = {number: rows.pop(number) for number in list(rows) if number <= last}
    return separator, head, chain([rows], (unwrapped(piece, separator) for piece in pieces))


def _first_lines(pieces: Iterator[Lines]) -> tuple[Lines, int]:
    """Whole pieces, and the number of the line at which enough has been seen."""
    lines: Lines = {}
    n_lines = n_characters = 0
    for piece in pieces:
        lines |= piece
        for number, line in piece.items():
            if line.strip() and not COMMENT_MARK.match(line):
                n_lines, n_characters = n_lines + 1, n_characters + len(line) + 1
            if n_lines >= _HEAD_LINES or (n_characters > _HEAD_CHARACTERS and n_lines >= 12):
                return lines, number
    return lines, max(lines, default=0)


def _detect_separator(lines: list[str]) -> str:
    """The comma comes last, because it also occurs inside numbers."""
    texts = [line[:2000] for line in lines if not COMMENT_MARK.match(line)]
    spaced = not any("," in text and len(text.split()) == 1 for text in texts)
    texts = [text for text in texts if re.search(r"\d|true|false", text, re.I)]
    texts = texts[len(texts) // 2 :][-50:]
    for separator in "\t;| " if spaced else "\t;|":
        if sum(_separates(text, separator) for text in texts) > len(texts) / 2:
            return separator
    return ","


def _separates(text: str, separator: str) -> bool:
    text = " ".join(text.split()) if separator == " " else text
    cells = [
        cell.strip()
        for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    ]
    for cell in (cell for cell in cells if "," in cell):
        if "," in (cell[0], cell[-1]) or (separator == " " and not is_numeral(cell)):
            return False
    return len(cells) > 1 and any(map(is_value, cells))
