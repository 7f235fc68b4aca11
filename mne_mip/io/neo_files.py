"""Files that Neo reads."""

from pathlib import Path

from mne_mip._utils.checks import warn
from mne_mip.io.failures import reading
from mne_mip.io.options import FileOptions
from mne_mip.recording.signals import Signals


def read(
    reader: str, title: str, modules: tuple[str, ...], path: Path, options: FileOptions
) -> Signals:
    """The first block of a file, through one of the classes in `neo.io`."""
    import neo.io

    from mne_mip.recording.neo_adapter import gives_spikes, open_neo

    with reading(title, *modules):
        cls = getattr(neo.io, reader)
        io = cls(str(path), mode="ro") if reader == "NixIO" else cls(str(path))
        block, *others = io.read(lazy=io.support_lazy)
    if others:
        warn(f"Only the first of {len(others) + 1} blocks is used. In Python, from_neo takes any.")
    selection, limits = options.selection(), (options.get("tmin"), options.get("tmax"))
    if not gives_spikes(block.segments, selection):
        return open_neo(block, selection, None, *limits, options.get("band"))
    if options.get("bin_size") is None and (signals := block.segments[0].analogsignals):
        raise ValueError(
            "It holds spikes and signals. For the spikes, give a bin size, such as --bin-size "
            f'20ms. For signals, name them, as in --picks "{signals[0].name or "signal 0"}".'
        )
    return open_neo(block, selection, options.bin_size(), *limits)
