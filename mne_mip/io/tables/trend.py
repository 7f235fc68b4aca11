"""How a column moves from row to row, which is what tells time from a signal."""

from dataclasses import dataclass

import numpy as np

from mne_mip._utils.types import Floats

from .spool import in_blocks

_STEPS_IN_A_PAUSE = 5
_ROWS_IN_A_RUN = 20


@dataclass(frozen=True)
class Trend:
    n_steps: int
    step: float  # the mean
    rises: int
    falls: int
    jitter: float  # the furthest that a step is from the mean
    deviation: float  # the furthest that a value is from the line between the first and the last
    whole: bool

    @property
    def is_ramp(self) -> bool:
        return self.step > 0 and self.jitter <= 1e-3 * self.step

    @property
    def is_regular(self) -> bool:
        """Evenly spaced but for rounding or jitter. One lost sample is enough to fail."""
        allowed = 0.6 if self.n_steps > 20 else 0.3  # in few rows, a gap shifts the mean itself
        return self.jitter < allowed * self.step and self.deviation < self.step

    @property
    def mostly_rises(self) -> bool:
        """True also of time that starts again with each trial."""
        return self.rises > 3 * self.falls

    def rate(self, units_per_second: float) -> float:
        """Steps per second, with no more digits than the rounding of the times supports."""
        rate = units_per_second / self.step
        tolerance = rate * (2 * self.deviation / (self.n_steps * self.step) + 1e-12)
        rounded = (round(rate, digits) for digits in range(12))
        return next((near for near in rounded if near and abs(near - rate) <= tolerance), rate)


@np.errstate(over="ignore", invalid="ignore")
def measure_trends(values: Floats) -> list[Trend]:
    """The trend of each column, over all rows."""
    n_steps, n_columns = len(values) - 1, values.shape[1]
    step = (values[-1] - values[0]) / max(n_steps, 1)
    rises, falls = np.zeros((2, n_columns), dtype=int)
    jitter, deviation = np.zeros((2, n_columns))
    whole = np.ones(n_columns, dtype=bool)
    for start, block in in_blocks(values, overlap=1):
        steps = np.diff(block, axis=0)
        line = values[0] + np.arange(start, start + len(block))[:, None] * step
        rises += (steps > 0).sum(axis=0)
        falls += (steps < 0).sum(axis=0)
        jitter = np.maximum(jitter, np.abs(steps - step).max(axis=0, initial=0))
        deviation = np.maximum(deviation, np.abs(block - line).max(axis=0))
        whole &= (block == block.round()).all(axis=0)
    fields = (field.tolist() for field in (step, rises, falls, jitter, deviation, whole))
    return [Trend(n_steps, *own) for own in zip(*fields, strict=True)]


def find_pauses(times: Floats) -> tuple[int, ...]:
    """The first row after each pause, in times that are otherwise evenly spaced.

    A device that stamps its samples as their packets arrive makes uneven steps or very short
    runs, and its gaps are no pauses.
    """
    first = np.diff(times[:10_000])
    usual = np.median(first) if len(first) else 0
    if np.sum(np.abs(first - usual) < usual / 2) < 0.9 * len(first):
        return ()
    breaks: list[int] = []
    for start, block in in_blocks(times[:, np.newaxis], overlap=1):
        is_pause = np.diff(block[:, 0]) > _STEPS_IN_A_PAUSE * usual
        breaks += (start + 1 + np.flatnonzero(is_pause)).tolist()
    return tuple(breaks) if len(times) >= _ROWS_IN_A_RUN * (len(breaks) + 1) else ()
