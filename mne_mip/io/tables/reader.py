"""Reading a table of either layout."""

import os
from collections.abc import Iterable
from pathlib import Path

from .choices import resolve_choices
from .grid import read_grid
from .layout import find_spike_columns
from .samples import SampleTable, read_samples
from .spikes import SpikeTable, read_spikes
from .text import open_lines


def read_table(
    path: str | os.PathLike[str],
    *,
    layout: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    time_column: str | int | None = None,
    unit_column: str | int | None = None,
    time_unit: str | None = None,
    ignore_columns: Iterable[str | int] = (),
) -> SampleTable | SpikeTable:
    """Read a CSV, TSV or text table, gzipped or not. What is not given is detected.

    Parameters
    ----------
    path
        The file.
    layout
        ``"samples"`` for a column for each channel, or ``"spikes"`` for a row for each spike.
    encoding
        The name of a Python codec.
    separator
        One character, ``"tab"``, or ``"space"`` for any run of spaces and tabs.
    decimal
        ``"."`` or ``","``.
    time_column
        A name or a number from 1, or ``"none"`` if no column is time or an index.
    unit_column
        The column that says which unit fired each spike.
    time_unit
        ``"s"``, ``"ms"`` or ``"us"``. It overrides the header.
    ignore_columns
        Columns to leave out.

    Raises
    ------
    ValueError
        If the table is damaged, ambiguous or too large. The message gives the remedy.
    """
    _check_option("--layout", layout, ("samples", "spikes"))
    _check_option("--decimal", decimal, (".", ","))
    _check_option("--time-unit", time_unit, ("s", "ms", "us"))
    if layout == "samples" and unit_column is not None:
        raise ValueError("Only a list of spikes has units. Drop --unit-column or --layout samples.")
    if isinstance(ignore_columns, str):
        ignore_columns = [ignore_columns]
    notes: list[str] = []
    with open_lines(Path(path), encoding, notes) as lines:
        grid = read_grid(lines, separator, decimal, notes)
        choices = resolve_choices(grid, time_column, unit_column, time_unit, ignore_columns, notes)
        if columns := find_spike_columns(grid, choices, layout, notes):
            return read_spikes(grid, columns, choices, notes)
        return read_samples(grid, choices, notes)


def _check_option(flag: str, value: str | None, allowed: tuple[str, ...]) -> None:
    if value is not None and value not in allowed:
        raise ValueError(f"{flag} must be {' or '.join(map(repr, allowed))}, not {value!r}.")
