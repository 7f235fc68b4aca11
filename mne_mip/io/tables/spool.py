"""Rows of numbers that move from memory to a temporary file as they grow."""

from collections.abc import Iterator
from tempfile import SpooledTemporaryFile
from typing import Self

import numpy as np

from mne_mip._utils.types import Floats

MAX_BYTES_IN_MEMORY = 32 * 2**20
_VALUES_IN_A_BLOCK = 2**17


class Spool:
    """Append all rows, then read them back."""

    def __init__(self, n_columns: int) -> None:
        self.n_rows = 0
        self.n_columns = n_columns

    def __enter__(self) -> Self:
        self._file = SpooledTemporaryFile(MAX_BYTES_IN_MEMORY)
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def append(self, block: Floats) -> None:
        self._file.write(np.ascontiguousarray(block).data)
        self.n_rows += len(block)

    def row(self, index: int) -> Floats:
        self._file.seek(index * self.n_columns * 8)
        return self._read(1)[0]

    def blocks(self) -> Iterator[Floats]:
        self._file.seek(0)
        while len(block := self._read(max(1, _VALUES_IN_A_BLOCK // self.n_columns))):
            yield block

    def array(self, keep: list[bool]) -> Floats:
        """Some columns, memory-mapped if they are long. The array outlives the spool."""
        if not all(keep):
            with Spool(sum(keep)) as kept:
                for block in self.blocks():
                    kept.append(block.compress(keep, axis=1))
                return kept.array([True] * kept.n_columns)
        self._file.seek(0)
        if self.n_rows * self.n_columns * 8 <= MAX_BYTES_IN_MEMORY:
            return self._read(self.n_rows).copy()
        return np.memmap(self._file, np.float64, "r+", shape=(self.n_rows, self.n_columns))

    def _read(self, n_rows: int) -> Floats:
        data = self._file.read(n_rows * self.n_columns * 8)
        return np.frombuffer(data).reshape(-1, self.n_columns)
