"""What a single cell holds: a number, a clock time, text or nothing."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from itertools import islice

import numpy as np

from mne_mip._utils.notes import option
from mne_mip._utils.types import Floats

_TO_ASCII = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{FULLWIDTH HYPHEN-MINUS}", "-")
    | dict.fromkeys("'\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\u2009\u202f", " ")
    | {"\N{FULLWIDTH FULL STOP}": "."}
)
_EPOCH = datetime(1970, 1, 1)
_BOOLEANS = {"true": 1.0, "false": 0.0}
_MISSING = re.compile(
    r"[-.?\N{EM DASH}]*|n/?a|<na>|nat|null|none|[-+]?(nan|inf|infinity)|#[a-z/0]+[!?]|#n/a", re.I
)
_NUMERAL = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ .,])\d{3}(\1\d{3})*(?P<fraction>(?!\1)[.,]\d+)?")
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
LOCAL_DATE = re.compile(
    r"(\d+[./-]\d+[./-]\d+|\d+\.?[ -][a-z]+\.?[ -]\d+|[a-z]+\.? \d+, \d+),? +", re.I
)
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)(?: ?([AP]M))?")


def is_missing(cell: str) -> bool:
    return not cell[-1:].isdigit() and bool(_MISSING.fullmatch(cell))


def is_numeral(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    if _NUMERAL.fullmatch(cell):
        return True
    cell = cell.translate(_TO_ASCII)
    return bool(_NUMERAL.fullmatch(cell) or _GROUPED.fullmatch(cell)) or cell.lower() in _BOOLEANS


def is_value(cell: str) -> bool:
    return is_numeral(cell) or clock_seconds(cell) is not None


def is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def clock_seconds(cell: str) -> float | None:
    """The seconds of an ISO timestamp, ``h:mm:ss[.f]`` or ``m:ss.f``.

    Any other date before the time is passed over, since the order of day and month is unknown.
    """
    cell = cell.strip("'")
    if ISO_DATE.match(cell):
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            return None
        return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()
    date = LOCAL_DATE.match(cell)
    match = _CLOCK.fullmatch(cell, date.end() if date else 0)
    if not match or (match[2] is None and len(match[4]) == 2):  # 12:30 may be hours or minutes
        return None
    *parts, half_day = match.groups("0")
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in parts)
    if match[5]:
        hours = hours % 12 + 12 * (half_day == "PM")
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


@dataclass(frozen=True)
class Notation:
    """How a table writes numbers."""

    decimal: str
    declared: bool = False  # only then is a bare 1,234 trusted to be a thousands group

    @property
    def other_mark(self) -> str:
        return "," if self.decimal == "." else "."

    def number(self, cell: str) -> float | None:
        """The finite number in a cell, if there is one."""
        cell = cell.translate(_TO_ASCII)
        if match := _GROUPED.fullmatch(cell):
            mark = match[1]
            if mark == " " or (mark == self.other_mark and (self.declared or match["fraction"])):
                cell = cell.replace(mark, "")
        if self.other_mark in cell or "_" in cell:
            return None
        try:
            value = float(cell.replace(",", "."))
        except ValueError:
            return _BOOLEANS.get(cell.lower())
        return value if math.isfinite(value) else None

    def numbers(self, cells: list[str]) -> Floats:
        """Many cells at once. Those that hold no number come out non-finite."""
        text = "\0".join(cells)
        if self.other_mark not in text and "_" not in text and text.count("\0") == len(cells) - 1:
            plain = text.replace(",", ".").replace("\N{MINUS SIGN}", "-")
            try:
                return np.array(cells if plain == text else plain.split("\0"), dtype=np.float64)
            except ValueError:
                pass
        known = {cell: self.number(cell) for cell in set(cells)}
        return np.array([known[cell] for cell in cells], dtype=np.float64)


def detect_notation(rows: Iterable[tuple[int, Iterable[str]]], separator: str) -> Notation:
    """Choose the decimal mark from the first rows of a table, each with its line number."""
    marked = [(line, cell) for line, row in rows for cell in row if "." in cell or "," in cell]
    clear = (cell for _, cell in marked if is_numeral(cell) and not _may_be_thousands(cell))
    if commas := [cell.rfind(",") > cell.rfind(".") for cell in islice(clear, 2000)]:
        return Notation("," if sum(commas) > len(commas) / 2 else ".")
    for line, cell in marked:
        if ("," in cell or separator == ";") and is_numeral(cell):
            raise ValueError(
                f"Line {line}: the mark in {cell!r} may set off decimals or thousands. Give "
                f"{option(decimal=',')} or {option(decimal='.')}."
            )
    return Notation(".")


def _may_be_thousands(cell: str) -> bool:
    match = _GROUPED.fullmatch(cell.translate(_TO_ASCII))
    return match is not None and not match["fraction"]
