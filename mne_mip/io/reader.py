"""Choosing the reader for a file."""

from pathlib import Path

from mne_mip.io import array_files, matlab_files, mne_files, neo_files
from mne_mip.io.options import FileOptions
from mne_mip.recording.signals import Signals

_TABLES = (".csv", ".tsv", ".tab", ".txt")
_PICKLES = (".pkl", ".pickle", ".joblib")


def read_file(path: Path, options: FileOptions) -> Signals:
    """Read a file, or a folder that is one recording, as its suffix and contents suggest."""
    if not path.exists():
        raise FileNotFoundError("There is no such file. Check the path.")
    if path.is_file() and path.stat().st_size == 0:
        raise ValueError("The file is empty. Copy or export it again.")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _PICKLES:
        raise ValueError(
            "A pickle can run code, so it is never read. Save the data as .npy or .fif."
        )
    if suffix == ".npy":
        return array_files.read_npy(path, options)
    if suffix == ".mat" and (name := matlab_files.variable(path, options)):
        return matlab_files.read(path, name, options)
    if suffix in _TABLES and not _is_boxy(path):
        return array_files.read_text(path, options)

    try:
        inst = mne_files.read(path, suffix, options)
    except Exception as mne_error:  # a reader may raise anything on a damaged file
        failure = None if "Unsupported file type" in str(mne_error) else mne_error
        try:
            block = neo_files.read(path)
        except Exception as neo_error:
            raise ValueError(_why_unreadable(suffix, failure or neo_error)) from mne_error
        if block is None:
            raise ValueError(_why_unreadable(suffix, failure)) from mne_error
        return neo_files.prepare(block, options)
    return mne_files.prepare(inst, options)


def _is_boxy(path: Path) -> bool:
    """ISS Imagent's fNIRS files are text too."""
    with path.open("rb") as file:
        return file.read(8).startswith(b"BOXY")


def _why_unreadable(suffix: str, error: Exception | None) -> str:
    if error is None:
        return (
            f"No reader knows {f'the suffix {suffix}' if suffix else 'this path'}. Give a "
            "recording that MNE or Neo reads, a .npy or .mat array, or a .csv or .tsv table."
        )
    cause = str(error).strip().rstrip(".") or type(error).__name__
    if isinstance(error, ImportError) or "install" in cause:
        return f"Its reader needs another package. Install that with pip: {cause}."
    return f"It could not be read ({cause}). Check that it is whole, and is what its name says."
