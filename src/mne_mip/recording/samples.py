"""Samples that are read only when asked for, a chunk at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mne_mip._types import Floats, Ints

Reader = Callable[[int, int], np.ndarray]  # (start, stop) -> (stop - start, n_channels)

_VALUES_PER_CHUNK = 2**20
_LEAST_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class Samples:
    """A recording's samples along one axis, on which epochs or trials lie end to end."""

    read: Reader
    segments: Ints  # (n, 2) starts and stops: each epoch, or the one continuous stretch
    spans: Ints  # (m, 2) the parts of the segments that are to be used
    sfreq: float | None = None
    t_first: float = 0.0  # the time of a segment's first sample
    is_epoched: bool = False

    @classmethod
    def end_to_end(
        cls,
        read: Reader,
        lengths: Sequence[int],
        sfreq: float | None = None,
        t_first: float = 0.0,
        is_epoched: bool = False,
    ) -> "Samples":
        """Segments of some lengths, all of which are used."""
        stops = np.cumsum(lengths)
        segments = np.column_stack([stops - lengths, stops])
        return cls(read, segments, segments, sfreq, t_first, is_epoched)

    def chunks(self, spans: Ints, n_channels: int) -> Iterator[Floats]:
        """Read spans in pieces of bounded size."""
        step = max(_VALUES_PER_CHUNK // n_channels, _LEAST_CHUNK)
        breaks = spans[1:, 0] != spans[:-1, 1]
        starts, stops = spans[np.r_[True, breaks], 0], spans[np.r_[breaks, True], 1]
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
            for first in range(start, stop, step):
                yield np.asarray(self.read(first, min(first + step, stop)), dtype=np.float64)


def length(spans: Ints) -> int:
    """The number of samples in some spans."""
    return int((spans[:, 1] - spans[:, 0]).sum())


def clipped(spans: Ints, start: int, stop: int) -> Ints:
    """The parts of some spans that lie between two samples."""
    spans = spans.clip(start, stop)
    return spans[spans[:, 0] < spans[:, 1]]


def read_rows(array: Any, start: int, stop: int) -> np.ndarray:
    """Read from an array of shape (n_samples, n_channels)."""
    return array[start:stop]


def read_epochs(
    get: Callable[[slice], np.ndarray], n_times: int, start: int, stop: int
) -> np.ndarray:
    """Read from epochs of shape (n_epochs, n_channels, n_times), laid end to end."""
    first, last = start // n_times, (stop - 1) // n_times
    epochs, skipped = get(slice(first, last + 1)), first * n_times
    if first == last:
        return epochs[0, :, start - skipped : stop - skipped].T
    return np.concatenate(epochs, axis=1)[:, start - skipped : stop - skipped].T
