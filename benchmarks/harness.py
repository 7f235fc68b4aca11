"""Timing and printing, shared by the benchmarks."""

import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy.linalg import lapack

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # for `recordings`


def timed(function, repeats=1):
    """The last result, and the least of some wall times."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)


def floor(matrix):
    """Seconds for one Cholesky factorisation and inverse: the least that any method must do."""
    matrix = np.asfortranarray(matrix)
    return timed(
        lambda: lapack.dpotri(lapack.dpotrf(matrix)[0], overwrite_c=True),
        20 if len(matrix) < 2000 else 3,
    )[1]


def peak_bytes(function):
    """The most memory that a call allocates at once."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    shown = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(shown)} |", flush=True)
