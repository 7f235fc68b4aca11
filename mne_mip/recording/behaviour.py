"""Telling counters, clocks and labels from signals by their values."""

import numpy as np

from mne_mip._utils.types import Bools, Floats
from mne_mip.recording.samples import length, slices
from mne_mip.recording.signals import Signals

COUNTER = "a counter or a clock"
LABEL = "a label, a marker or a dead input"
EMPTY = "empty"
FAILING = "a failing or slow sensor"

_PROBE = 256  # samples that tell which channels deserve a full pass
_LEAST_SAMPLES = 50
_LEAST_MOVES = 20
_FEW_VALUES = 16


def oddities(signals: Signals) -> dict[str, str]:
    """The channels that behave like no brain signal, each with what it is like.

    Few values and stillness count only beside continuous signals: spike counts have both.
    """
    spans = signals.samples("Checking the channels").spans
    if (total := length(spans)) < _LEAST_SAMPLES:
        return {}
    start = max(total - _PROBE, 0) // 2
    (middle,) = slices(spans, np.array([start, min(start + _PROBE, total)]))
    probe = signals.load(middle)
    rises, falls = (probe[1:] > probe[:-1]).sum(axis=0), (probe[1:] < probe[:-1]).sum(axis=0)
    probe.sort(axis=0)
    n_values = 1 + (probe[1:] > probe[:-1]).sum(axis=0)
    is_continuous = (n_values > 2 * _FEW_VALUES) & (rises + falls > len(probe) / 2)
    among_continuous = 2 * is_continuous.sum() >= max((n_values > 1).sum(), 1)

    is_suspect = np.isnan(probe[0]) | (np.abs(rises - falls) > 0.7 * (rises + falls) + 1)
    if among_continuous:
        is_suspect |= ~is_continuous
    if not is_suspect.any():
        return {}
    tallies = {column: _Tally() for column in np.flatnonzero(is_suspect).tolist()}
    for chunk in signals.chunks():
        for column, tally in tallies.items():
            tally.add(chunk[:, column])
        if not (tallies := {c: tally for c, tally in tallies.items() if not tally.is_signal}):
            return {}
    may_be_quiet = _holds_counts(probe, is_continuous)
    verdicts = {
        signals.channels.names[column]: tally.verdict(among_continuous, may_be_quiet)
        for column, tally in tallies.items()
    }
    return {name: verdict for name, verdict in verdicts.items() if verdict}


def _holds_counts(ordered: Floats, is_continuous: Bools) -> bool:
    """Beside the counts of busy units, a channel with few values may just be a quiet unit."""
    busy = ordered[:, is_continuous]
    return bool((busy == np.rint(busy)).all() and ((busy[0] >= 0) & (busy[0] < 256)).all())


class _Tally:
    """How one channel moves, gathered a chunk at a time."""

    def __init__(self) -> None:
        self.n_samples = self.n_rises = self.n_falls = self.n_even = 0
        self.values = self.last = np.empty(0)

    def add(self, values: Floats) -> None:
        values = values[~np.isnan(values)]
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(values, prepend=self.last)
            if len(moves := steps[steps != 0]):
                usual = np.median(moves)
                self.n_even += int((np.abs(moves - usual) <= 0.01 * abs(usual)).sum())
        self.n_samples += len(values)
        self.n_rises += int((moves > 0).sum())
        self.n_falls += int((moves < 0).sum())
        self.last = values[-1:].copy()
        if len(self.values) <= _FEW_VALUES:
            self.values = np.union1d(self.values, values)

    @property
    def is_signal(self) -> bool:
        """Whether enough has been seen to look no further."""
        is_varied = min(self.n_rises, self.n_falls) > 500 and len(self.values) > _FEW_VALUES
        return is_varied and self.verdict(True, False) is None

    def verdict(self, among_continuous: bool, may_be_quiet: bool) -> str | None:
        n_moves = self.n_rises + self.n_falls
        if self.n_samples == 0:
            return EMPTY
        is_one_way = min(self.n_rises, self.n_falls) == 0
        if n_moves >= _LEAST_MOVES and (is_one_way or self.n_even > 0.85 * n_moves):
            return COUNTER
        if n_moves == 0 or not among_continuous:
            return None
        if len(self.values) <= _FEW_VALUES and not may_be_quiet:
            return LABEL
        return FAILING if n_moves < 0.2 * self.n_samples else None
