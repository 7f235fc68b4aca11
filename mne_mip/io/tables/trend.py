"""How a column moves from row to row, which is what tells time from a signal."""

from dataclasses import dataclass

import numpy as np

from .spool import Spool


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
def measure_trends(spool: Spool) -> list[Trend]:
    """The trend of each column, over all rows."""
    n_steps, first = spool.n_rows - 1, spool.row(0)
    step = (spool.row(n_steps) - first) / max(n_steps, 1)
    rises, falls = np.zeros((2, spool.n_columns), dtype=int)
    jitter, deviation = np.zeros((2, spool.n_columns))
    whole = np.ones(spool.n_columns, dtype=bool)
    previous, done = np.empty((0, spool.n_columns)), 0
    for block in spool.blocks():
        steps = np.diff(block, axis=0, prepend=previous)
        line = first + np.arange(done, done + len(block))[:, None] * step
        rises += (steps > 0).sum(axis=0)
        falls += (steps < 0).sum(axis=0)
        jitter = np.maximum(jitter, np.abs(steps - step).max(axis=0, initial=0))
        deviation = np.maximum(deviation, np.abs(block - line).max(axis=0))
        whole &= (block == block.round()).all(axis=0)
        previous, done = block[-1:], done + len(block)
    fields = (field.tolist() for field in (step, rises, falls, jitter, deviation, whole))
    return [Trend(n_steps, *values) for values in zip(*fields, strict=True)]
