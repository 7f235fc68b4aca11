"""The one way that loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; infinities keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk.

    Numba notices a change only in the file that defines a kernel, so a kernel calls only
    functions of its own file.
    """
    try:
        return njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable
        return njit(nogil=True, **_OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """Mark a function that only kernels call. It needs no entry from Python, so compiles sooner."""
    return register_jitable(**_OPTIONS)(function)
