"""Arrays in MATLAB files."""

import math
from pathlib import Path

import h5py
import numpy as np
import scipy.io
from scipy.sparse import issparse

from mne_mip._utils.limits import check_fits_in_memory
from mne_mip._utils.text import listing
from mne_mip.io.array_files import from_values
from mne_mip.io.options import FileOptions
from mne_mip.recording.signals import Signals

_NOT_NUMBERS = ("struct", "cell", "char", "object", "function", "opaque", "unknown")


def variable(path: Path, options: FileOptions) -> str | None:
    """The name of the array to read, or None if the file holds structures for MNE or Neo."""
    variables = _variables(path)
    arrays = [
        name
        for name, (shape, kind) in variables.items()
        if kind not in _NOT_NUMBERS and sum(size > 1 for size in shape) >= 2
    ]
    wanted = options.get("variable")
    structures = {"data", "block", wanted} & {n for n, (_, k) in variables.items() if k == "struct"}
    if wanted in arrays or (wanted is None and len(arrays) == 1):
        name = wanted or arrays[0]
        remedy = "Save it as .npy, which is read in chunks."
        check_fits_in_memory(math.prod(variables[name][0]), f"The variable {name}", remedy)
        return name
    if wanted in structures or (wanted is None and structures and not arrays):
        return None
    found = listing(f"{name} {variables[name][0]}" for name in arrays or variables)
    if not arrays:
        raise ValueError(f"It holds no numeric matrix, only: {found}. Save the samples as one.")
    raise ValueError(f"Choose one of its arrays with --variable: {found}.")


def _variables(path: Path) -> dict[str, tuple[tuple[int, ...], str]]:
    if not h5py.is_hdf5(path):
        try:
            return {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(path)}
        except Exception as error:
            raise ValueError(f"It is not a whole MATLAB file ({error}). Save it again.") from error
    with h5py.File(path, "r") as file:  # version 7.3, which stores the axes in reverse
        kinds = {name: item.attrs.get("MATLAB_class", "unknown") for name, item in file.items()}
        return {
            name: (getattr(file[name], "shape", ())[::-1], np.bytes_(kind).decode())
            for name, kind in kinds.items()
        }


def read(path: Path, name: str, options: FileOptions) -> Signals:
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            array = file[name][()].T
    else:
        array = scipy.io.loadmat(path, variable_names=[name])[name]
    return from_values(array.toarray() if issparse(array) else array, options)
