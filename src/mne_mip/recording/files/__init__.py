"""From a path to a `Recording`, for the command. Nothing here ever unpickles."""

from mne_mip.recording.files.options import FileOptions
from mne_mip.recording.files.reader import read_file

__all__ = ["FileOptions", "read_file"]
