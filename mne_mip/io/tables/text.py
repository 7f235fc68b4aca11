"""From a file's bytes to numbered lines: compression, size and encoding."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mne_mip._utils import limits

Line = tuple[int, str]

MAX_LINE_LENGTH = 2**22
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # begins like the UTF-16 mark, so it comes first
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_CODE_PAGE_NOTE = (
    "The file is not UTF-8 and was read as Windows-1252; if names look wrong, give --encoding."
)


@contextmanager
def open_lines(path: Path, encoding: str | None, notes: list[str]) -> Iterator[Iterator[Line]]:
    """Open a text file, gzipped or not, as lines without their ends."""
    with ExitStack() as stack:
        stream: Any = stack.enter_context(path.open("rb"))
        _check_size(path.stat().st_size)
        if stream.peek(2).startswith(b"\x1f\x8b"):
            stream = stack.enter_context(gzip.open(stream))
            _check_size(_unpacked_size(stream))
        start = stream.read(4096)
        stream.seek(0)
        codec = _choose_codec(start, encoding)
        text = stack.enter_context(io.TextIOWrapper(stream, codec, errors="surrogateescape"))
        yield _lines(text, notes, may_be_code_page=encoding is None and codec == "utf-8")


def _check_size(n_bytes: int) -> None:
    if n_bytes > limits.MAX_TABLE_BYTES:
        raise ValueError(
            f"The table is larger than the limit of {limits.MAX_TABLE_BYTES / 2**30:g} GiB of "
            "text. Shorten it, or save the recording in a binary format such as FIF or EDF."
        )


def _unpacked_size(stream: gzip.GzipFile) -> int:
    """Count up to just past the limit. The size that gzip records wraps around at 4 GiB."""
    try:
        size = stream.seek(limits.MAX_TABLE_BYTES + 1)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError("The gzip file is damaged or cut short. Copy it again.") from error
    stream.seek(0)
    return size


def _choose_codec(start: bytes, encoding: str | None) -> str:
    codec = _detect_codec(start)
    try:
        # A plain "utf-16" leaves the byte order to be detected.
        if encoding is not None and not codec.startswith(codecs.lookup(encoding).name):
            codec = encoding
        text = start.decode(codec, errors="replace")
    except LookupError:
        raise ValueError(
            f"Unknown encoding {encoding!r}. Give --encoding a name such as utf-8 or cp1252."
        ) from None
    if "\0" in text or len(_CONTROL.findall(text)) > 1 + len(text) // 100:
        raise ValueError(
            "The file is binary, not a text table. Export it as CSV or, if it is text, "
            "give its --encoding."
        )
    return codec


def _detect_codec(start: bytes) -> str:
    for mark, codec in _BOMS.items():
        if start.startswith(mark):
            return codec
    if b"\0" in start:
        for codec in _BOMS.values():
            text = start.decode(codec, errors="replace")
            if sum(character.isascii() for character in text) > len(text) / 2:
                return codec
    return "utf-8"


def _lines(text: io.TextIOWrapper, notes: list[str], may_be_code_page: bool) -> Iterator[Line]:
    try:
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_LENGTH), ""), 1):
            if len(line) == MAX_LINE_LENGTH:
                raise ValueError(
                    f"Line {number} is longer than {MAX_LINE_LENGTH:,} characters. "
                    "Save the table with a row for each sample."
                )
            if not line.isascii() and _UNDECODED.search(line):
                if not may_be_code_page:
                    raise ValueError(f"Line {number} is not {text.encoding}. Give its --encoding.")
                line = _as_code_page(line)
                if _CODE_PAGE_NOTE not in notes:
                    notes.append(_CODE_PAGE_NOTE)
            yield number, line.strip("\n\ufeff\x1a")  # DOS programs end a file with Ctrl-Z
    except UnicodeError as error:
        raise ValueError(
            f"The file is cut short or is not {text.encoding}. Give its --encoding."
        ) from error


def _as_code_page(line: str) -> str:
    """Bytes that Windows-1252 lacks are spelled out, so that distinct names stay distinct."""
    return line.encode("utf-8", "surrogateescape").decode("cp1252", "backslashreplace")
