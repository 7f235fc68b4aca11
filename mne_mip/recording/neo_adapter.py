"""Neo's spike trains, analog signals, segments and blocks."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import neo
import numpy as np
import quantities as pq
from neo.io.proxyobjects import AnalogSignalProxy, SpikeTrainProxy

from mne_mip._utils.checks import is_finite
from mne_mip._utils.limits import check_channel_count
from mne_mip._utils.text import counted, listing
from mne_mip._utils.types import Floats
from mne_mip.recording.channels import Channels, distinct
from mne_mip.recording.recording import Recording
from mne_mip.recording.samples import Samples
from mne_mip.recording.signals import Origin, Signals
from mne_mip.recording.spikes import Trial, from_spikes

_TRAINS = (neo.SpikeTrain, SpikeTrainProxy)
_SIGNALS = (neo.AnalogSignal, AnalogSignalProxy)


def from_neo(
    source: Any, bin_size: Any = None, *, t_start: Any = None, t_stop: Any = None
) -> Recording:
    """Prepare Neo spike trains or analog signals for fitting.

    Spikes are counted in the same half-open bins as Elephant's ``BinnedSpikeTrain``. Silent
    units and flat channels are left out with a warning.

    Parameters
    ----------
    source : iterable of SpikeTrain or AnalogSignal, AnalogSignal, Segment or Block
        The segments of a block are trials, and must hold the same units. A segment gives its
        spike trains if it has any, and otherwise its analog signals. Time units may be mixed.
    bin_size : Quantity or float
        The width of a bin; a plain number is in seconds. Only for spike trains, which need it.
    t_start, t_stop : Quantity or float, optional
        The stretch to use, on each segment's own clock. The default is the stretch that all
        trains or signals share.

    Returns
    -------
    Recording

    Examples
    --------
    >>> import neo, quantities as pq
    >>> trains = [
    ...     neo.SpikeTrain([0.1, 0.5] * pq.s, t_stop=1 * pq.s, name="a"),
    ...     neo.SpikeTrain([250, 260] * pq.ms, t_stop=1 * pq.s, name="b"),
    ... ]
    >>> from_neo(trains, bin_size=250 * pq.ms).get_data().T
    array([[1., 0., 1., 0.],
           [0., 2., 0., 0.]])
    """
    trials = _trials(source)
    limits = _seconds(t_start, "t_start"), _seconds(t_stop, "t_stop")
    is_epoched = len(trials) > 1
    if isinstance(trials[0][0], _SIGNALS):
        if bin_size is not None:
            raise ValueError("bin_size is only for spike trains. Leave it out for analog signals.")
        return Recording(_from_signals(trials, limits, is_epoched))
    width = _seconds(bin_size, "bin_size")
    if width is None:
        raise ValueError(
            "Spike trains need a bin size. Call from_neo(trains, bin_size=0.02), in seconds or "
            "with a unit, and fit the result: MIPClustering().fit(from_neo(trains, 0.02))."
        )
    if width <= 0:
        raise ValueError(f"bin_size must be positive; got {bin_size!r}.")
    return Recording(_from_trains(trials, width, limits, is_epoched))


def _trials(source: Any) -> list[list[Any]]:
    """The loaded trains or signals of each trial."""
    if isinstance(source, neo.Block | neo.Segment):
        segments = source.segments if isinstance(source, neo.Block) else [source]
        spiking = any(len(segment.spiketrains) for segment in segments)
        trials = [list(s.spiketrains if spiking else s.analogsignals) for s in segments]
    elif isinstance(source, _SIGNALS + _TRAINS) or not isinstance(source, Iterable):
        trials = [[source]]
    else:
        trials = [list(source)]
    items = [item for trial in trials for item in trial]
    if not items:
        raise ValueError("There are no spike trains or analog signals in the source. Pass some.")
    if not any(all(isinstance(item, kind) for item in items) for kind in (_TRAINS, _SIGNALS)):
        found = " and ".join(sorted({type(item).__name__ for item in items}))
        raise TypeError(
            f"Expected Neo spike trains or analog signals, all of one kind, or a Segment or Block "
            f"of them; got {found}. Wrap plain times as neo.SpikeTrain(times, t_stop, units='s')."
        )
    if len(sizes := sorted({len(trial) for trial in trials})) > 1:
        raise ValueError(
            f"The segments of a block are trials of the same units, but they hold from {sizes[0]} "
            f"to {sizes[-1]}. Give each unit a train in every trial, or pass one segment."
        )
    loaded = [[item.load() if hasattr(item, "load") else item for item in t] for t in trials]
    return [_in_order_of(loaded[0], trial) for trial in loaded]


def _in_order_of(first: list[Any], trial: list[Any]) -> list[Any]:
    """Match by name where a trial has the first trial's distinct names; otherwise by position."""
    by_name, names = {item.name: item for item in trial}, [item.name for item in first]
    if len(by_name) == len(first) and set(by_name) == set(names):
        return [by_name[name] for name in names]
    _check_alike(names, [item.name for item in trial])
    return trial


def _check_alike(first: list[Any], other: list[Any]) -> None:
    """Matching by position is wrong where a name turns up in another place."""
    shared = (set(first) & set(other)) - {None}
    if (
        moved := {n for pair in zip(first, other, strict=True) if pair[0] != pair[1] for n in pair}
        & shared
    ):
        raise ValueError(
            f"The segments do not hold the same channels in the same order: see "
            f"{listing(sorted(map(str, moved)))}. Make them alike, or pass one segment."
        )


def _magnitude(quantity: Any, unit: Any = pq.s) -> Any:
    """Widen to float64 before changing the unit, so that no spike moves across a bin edge."""
    factor = float(pq.Quantity(1.0, quantity.units).rescale(unit))
    return np.asarray(quantity.magnitude, dtype=np.float64) * factor


def _seconds(value: Any, name: str) -> float | None:
    if value is None:
        return None
    is_time = isinstance(value, pq.Quantity) and value.simplified.units == pq.s and value.size == 1
    number = _magnitude(value).item() if is_time else value
    if not is_finite(number):
        raise ValueError(f"{name} must be a number of seconds or a time quantity; got {value!r}.")
    return float(number)


def _stretch(items: list[Any], limits: tuple[float | None, float | None]) -> tuple[float, float]:
    first = max(float(_magnitude(item.t_start)) for item in items)
    last = min(float(_magnitude(item.t_stop)) for item in items)
    if first >= last:
        raise ValueError("The trains or signals share no stretch of time. Pass trials as a Block.")
    start, stop = (
        first if limits[0] is None else limits[0],
        last if limits[1] is None else limits[1],
    )
    slack = 1e-9 * (last - first)
    if not first - slack <= start < stop <= last + slack:
        raise ValueError(
            f"t_start={start:g} s and t_stop={stop:g} s must be in order and within the stretch "
            f"that all trains or signals share, {first:g} to {last:g} s."
        )
    return start, stop


def _from_trains(
    trials: list[list[Any]],
    bin_size: float,
    limits: tuple[float | None, float | None],
    is_epoched: bool,
) -> Signals:
    names = [str(train.name or f"unit {index}") for index, train in enumerate(trials[0])]
    binned = [Trial([*map(_magnitude, trains)], *_stretch(trains, limits)) for trains in trials]
    recording = from_spikes(distinct(names), binned, bin_size, is_epoched)
    unshared = sum(
        int(((times < trial.t_start - 1e-9) | (times > trial.t_stop + 1e-9)).sum())
        for trial in binned
        for times in trial.times
    )
    if unshared and limits == (None, None):
        recording.noted(warnings=[_unshared("trains", counted(unshared, "spike"))])
    return recording


def _from_signals(
    trials: list[list[Any]], limits: tuple[float | None, float | None], is_epoched: bool
) -> Signals:
    rates = [float(_magnitude(s.sampling_rate, pq.Hz)) for trial in trials for s in trial]
    if not np.allclose(rates, rates[0], rtol=1e-9):
        raise ValueError(
            f"The signals have different sampling rates, from {min(rates):g} to {max(rates):g} Hz. "
            "Resample them, or pass those of one rate."
        )
    names, *others = ([n for i, s in enumerate(t) for n in _signal_names(s, i)] for t in trials)
    check_channel_count(len(names))
    for other in others:
        if len(other) != len(names):
            raise ValueError("The segments have different numbers of channels. Pass one segment.")
        _check_alike(names, other)
    pieces = [_aligned(signals, rates[0], *_stretch(signals, limits)) for signals in trials]
    lengths = [len(piece[0]) for piece in pieces]
    read = partial(_read_signals, pieces, np.cumsum([0, *lengths]), trials[0][0].units)
    samples = Samples.end_to_end(
        read, lengths, rates[0], _stretch(trials[0], limits)[0], is_epoched
    )
    origin = Origin("Neo analog signals", {"t_start": limits[0], "t_stop": limits[1]})
    recording = Signals(Channels.named(distinct(names)), samples, origin)
    unshared = max(max(map(len, t)) - n for t, n in zip(trials, lengths, strict=True))
    if unshared > 1 and limits == (None, None):
        recording.noted(warnings=[_unshared("signals", f"up to {unshared:,} samples")])
    return recording.without_flat()


def _unshared(what: str, loss: str) -> str:
    return (
        f"The {what} cover different stretches of time. Only the shared one is used, which leaves "
        f"out {loss}. Pass t_start and t_stop to confirm it."
    )


def _signal_names(signal: Any, index: int) -> list[str]:
    if "channel_names" in signal.array_annotations:
        return [str(name) for name in signal.array_annotations["channel_names"]]
    stem, n_channels = signal.name or f"signal {index}", signal.shape[1]
    return [str(stem)] if n_channels == 1 else [f"{stem} {column}" for column in range(n_channels)]


def _aligned(signals: list[Any], sfreq: float, start: float, stop: float) -> list[Any]:
    """Views of the signals between two times, all of one length."""
    views = []
    for signal in signals:
        origin = float(_magnitude(signal.t_start))
        first, last = (math.ceil((time - origin) * sfreq - 1e-6) for time in (start, stop))
        views.append(pq.Quantity(signal.magnitude[first:last], signal.units))
    return [view[: min(map(len, views))] for view in views]


def _read_signals(pieces: list[list[Any]], edges: Any, unit: Any, start: int, stop: int) -> Floats:
    """Signals that measure what the first one does are converted to its unit."""

    def converted(signal: Any) -> Floats:
        alike = signal.units.simplified.dimensionality == unit.simplified.dimensionality
        return _magnitude(signal, unit if alike else signal.units)

    rows = []
    for trial in range(edges.searchsorted(start, "right") - 1, edges.searchsorted(stop)):
        part = slice(max(start - edges[trial], 0), stop - edges[trial])
        rows.append(np.hstack([converted(signal[part]) for signal in pieces[trial]]))
    return np.vstack(rows)
