"""Turning whatever another library's reader raises into a cause and a remedy."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

_IN_EXTRA = ("antio", "curryreader", "defusedxml", "mffpy", "mne_bids", "pymatreader", "pynwb")


def is_installed(module: str) -> bool:
    return find_spec(module) is not None


def how_to_install(module: str) -> str:
    extra = ", or all optional readers with pip install '.[formats]' in the mne_mip folder"
    return f"pip install {module.replace('_', '-')}{extra if module in _IN_EXTRA else ''}"


@contextmanager
def reading(title: str, *modules: str) -> Iterator[None]:
    """Guard the call of a reader, which may need some optional modules."""
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # a reader may raise anything on a damaged file
        cause = str(error).strip().rstrip(".") or type(error).__name__
        missing = [module for module in modules if not is_installed(module)]
        if isinstance(error, ModuleNotFoundError) and error.name:
            missing.append(error.name.partition(".")[0])
        if missing:
            package = missing[0].replace("_", "-")
            message = f"Reading {title} needs the package {package}: {how_to_install(missing[0])}."
        elif isinstance(error, ImportError):
            message = f"Reading {title} needs another package ({cause}). Install that with pip."
        elif isinstance(error, FileNotFoundError):
            message = f"A file that {title} needs is missing ({cause}). Copy all of the recording."
        else:
            message = (
                f"It could not be read as {title} ({cause}). Check that it is whole, and is what "
                "its name says."
            )
        raise ValueError(message) from error
