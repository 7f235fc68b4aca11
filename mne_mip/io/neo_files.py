"""Files that Neo reads."""

from pathlib import Path
from typing import Any

from mne_mip._utils.checks import warn
from mne_mip.io.array_files import bin_size_of, picked
from mne_mip.io.options import FileOptions
from mne_mip.recording.recording import signals_of
from mne_mip.recording.signals import Signals

# The first would run code from the file. The others make data out of any bytes, or out of none.
_NEVER = ("PickleIO", "ExampleIO", "RawBinarySignalIO", "AsciiSignalIO", "AsciiSpikeTrainIO")


def read(path: Path) -> Any:
    """The file's first block, or None if Neo has no reader for it."""
    import neo.io

    try:
        readers = [io for io in neo.io.list_candidate_ios(path) if io.__name__ not in _NEVER]
    except ValueError:
        return None
    errors = []
    for reader in readers:
        try:
            io = reader(str(path), mode="ro") if reader.__name__ == "NixIO" else reader(str(path))
            blocks = io.read(lazy=io.support_lazy)
        except Exception as error:
            errors.append(error)
            continue
        if len(blocks) > 1:
            warn(f"Only the first of {len(blocks)} blocks is used. In Python, from_neo takes any.")
        return blocks[0]
    if errors:
        raise errors[0]
    return None


def prepare(block: Any, options: FileOptions) -> Signals:
    from mne_mip.recording.neo_adapter import from_neo

    spiking = any(len(segment.spiketrains) for segment in block.segments)
    bin_size = bin_size_of(options) if spiking else None
    recording = from_neo(block, bin_size, t_start=options.get("tmin"), t_stop=options.get("tmax"))
    return picked(signals_of(recording), options)
