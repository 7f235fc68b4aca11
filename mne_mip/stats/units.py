"""Cutting two conditions into units of one length, which chance then treats alike."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mne_mip._utils.checks import warn
from mne_mip._utils.text import listing
from mne_mip._utils.types import Ints
from mne_mip.recording.pooling import Pool, is_many, named, naming, pool
from mne_mip.recording.samples import length, slices
from mne_mip.recording.signals import Signals

_UNITS = 10  # that the shorter of two single recordings is cut into
_LEAST_UNITS = 4
_SAMPLES_PER_CHANNEL = 4  # fewer, longer units are cut if that gives each so many


class Units(NamedTuple):
    """The units of both conditions, those of the first coming first."""

    pool: Pool
    wholes: Pool  # what the partitions are fitted to: each recording, as far as it is used
    names: list[str]
    in_b: np.ndarray
    kind: str  # "recordings", "runs of epochs" or "blocks"
    note: str


def cut_into_units(a: Any, b: Any, paired: bool, n_jobs: int | None) -> Units:
    sides = [named(side) if is_many(side) else {"0": side} for side in (a, b)]
    if paired and all(isinstance(side, Mapping | Pool) for side in (a, b)):
        sides[1] = _in_order_of(*sides)
    members = {
        f"{tag}:{name}": X
        for tag, side in zip("ab", sides, strict=True)
        for name, X in side.items()
    }
    whole, counts = pool(members, n_jobs=n_jobs), [len(side) for side in sides]
    for name, one in whole.recordings.items():
        with naming(name):
            one.samples("A comparison")
    recordings = list(whole.recordings.values())
    if counts == [1, 1]:
        if paired and len({one.n_samples for one in recordings}) > 1:
            raise ValueError(
                "paired=True needs two recordings of one length, or as many epochs in each. Match "
                "them, or leave out paired."
            )
        cuts, kind = _within(*recordings)
        counts, size = [len(spans) for spans in cuts], length(cuts[0][0])
        units = [
            _only(one, spans) for one, own in zip(recordings, cuts, strict=True) for spans in own
        ]
        used = [_only(one, np.concatenate(own)) for one, own in zip(recordings, cuts, strict=True)]
        names = [str(number) for count in counts for number in range(count)]
        note = f"Of each condition, the first {counts[0]} {kind} of {size:,} samples were used."
        note += " The p-values assume that the coupling does not drift within a condition."
    elif min(counts) < 2:
        raise ValueError(
            f"The conditions have {counts[0]} and {counts[1]} recordings. Pass several for each, "
            "or one for each."
        )
    else:
        units, note = _to_shortest(whole)
        used, names, kind = units, [name for side in sides for name in side], "recordings"
    if paired and counts[0] != counts[1]:
        raise ValueError(
            f"paired=True needs as many {kind} in each condition, and there are {counts[0]} and "
            f"{counts[1]}. Match them, or leave out paired."
        )
    in_b = np.repeat([False, True], counts)
    tagged = {
        f"{'ab'[int(side)]}:{name}": unit
        for side, name, unit in zip(in_b, names, units, strict=True)
    }
    wholes = replace(whole, recordings=dict(zip(whole.recordings, used, strict=True)))
    pieces = replace(whole, recordings=tagged)
    if kind != "recordings" or any(
        one is not own for one, own in zip(used, recordings, strict=True)
    ):
        pieces, wholes = _without_flat(pieces, wholes, kind)
    return Units(pieces, wholes, names, in_b, kind, note)


def _without_flat(pieces: Pool, wholes: Pool, kind: str) -> tuple[Pool, Pool]:
    """A rare spike train can be silent throughout a unit."""
    flat = np.any([one.is_flat(one.moments) for one in pieces.recordings.values()], axis=0)
    if not flat.any():
        return pieces, wholes
    names = pieces.channels.where(flat)
    if flat.sum() > len(flat) - 2:
        raise ValueError(f"{listing(names)} do not vary in some {kind}. Use longer recordings.")
    warn(f"Left out {listing(names, 100)}, which do not vary in some of the {kind} compared.")
    origin = replace(wholes.origin, excluded=wholes.excluded | dict.fromkeys(names, "flat"))
    kept = pieces.channels.where(~flat)
    return pieces.pick(kept), replace(wholes.pick(kept), origin=origin)


def _in_order_of(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """Pair by name; or in order, if the two conditions have no name in common."""
    if not first.keys() & second.keys():
        return second
    if odd := sorted(first.keys() ^ second.keys()):
        raise ValueError(f"paired=True matches by name, and {odd[0]} is in only one condition.")
    return {name: second[name] for name in first}


def _only(signals: Signals, spans: Ints) -> Signals:
    return signals.with_samples(replace(signals.samples("A comparison"), spans=spans))


def _to_shortest(whole: Pool) -> tuple[list[Signals], str]:
    all_spans = [one.samples("A comparison").spans for one in whole.recordings.values()]
    lengths = [length(spans) for spans in all_spans]
    size, shortest = min(lengths), list(whole.recordings)[int(np.argmin(lengths))]
    units = [
        one if own == size else _only(one, slices(spans, np.array([0, size]))[0])
        for one, spans, own in zip(whole.recordings.values(), all_spans, lengths, strict=True)
    ]
    note = f"The first {size:,} samples of each recording were used, as many as {shortest} has."
    by_side = [
        [n for name, n in zip(whole.recordings, lengths, strict=True) if name[0] == t] for t in "ab"
    ]
    if 3 * size < min(map(np.median, by_side)):
        warn(f"{note} That is much less than the others: leave that recording out.")
    return units, note if size < max(lengths) else f"Each recording has {size:,} samples."


def _within(first: Signals, second: Signals) -> tuple[list[list[Ints]], str]:
    """The spans of each unit of two single recordings, which get equally many."""
    both = [one.samples("A comparison") for one in (first, second)]
    shorter = min(length(samples.spans) for samples in both)
    n_units = int(np.clip(shorter // (_SAMPLES_PER_CHANNEL * len(first.channels)), 6, _UNITS))
    n_epochs = min(len(samples.spans) for samples in both)
    if all(samples.has_equal_epochs for samples in both) and n_epochs >= _LEAST_UNITS:
        n_times = min(int(np.diff(samples.spans).min()) for samples in both)
        run = max(n_epochs // n_units, 1)
        starts = [s.spans[: n_epochs // run * run, :1].reshape(-1, run, 1) for s in both]
        return [list(own + np.array([0, n_times])) for own in starts], "runs of epochs"
    if (size := shorter // n_units) < 8:
        raise ValueError(f"A condition has only {shorter} samples. Use longer recordings.")
    return [slices(s.spans, size * np.arange(n_units + 1)) for s in both], "blocks"
