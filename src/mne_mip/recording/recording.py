"""The one form in which every kind of input reaches the models."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mne_mip._checks import warn
from mne_mip._text import counted, listing
from mne_mip._threads import threads_for
from mne_mip._types import Bools, Floats, Ints
from mne_mip.information.moments import Moments
from mne_mip.limits import check_fits_in_memory
from mne_mip.recording.channels import UNKNOWN_TYPE, Channels
from mne_mip.recording.samples import Samples, length

# Filtering a constant leaves rounding noise, this far and more below other sensors of its type.
_FLAT_BESIDE_PEERS = 1e-7


@dataclass(frozen=True)
class Origin:
    """Where a recording came from, for messages and reports."""

    kind: str
    options: Mapping[str, Any] = field(default_factory=dict)
    excluded: Mapping[str, str] = field(default_factory=dict)  # channel name: reason
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    rank_hints: tuple[str, ...] = ()  # steps known to make a covariance singular


class Recording:
    """Channels and their samples, or their covariance, ready to be fitted.

    Made by :func:`from_mne` and :func:`from_neo`, not directly. It reads from the object that it
    was made from and never changes it; make a new one if you change that object.
    """

    def __init__(
        self,
        channels: Channels,
        data: Samples | Floats,
        origin: Origin,
        n_samples: int | None = None,
    ) -> None:
        self._source_channels, self._data, self._origin = channels, data, origin
        self._channels, self._columns = channels, np.arange(len(channels))
        self._n_samples = length(data.spans) if isinstance(data, Samples) else n_samples

    @property
    def ch_names(self) -> list[str]:
        """The names of the channels that will be used."""
        return list(self._channels.names)

    @property
    def ch_types(self) -> list[str]:
        """Their types, as MNE names them; ``"unit"`` for spike trains, or ``"unknown"``."""
        return list(self._channels.types)

    @property
    def positions(self) -> Floats:
        """Their positions in metres, of shape (n_channels, 3); NaN where there is none."""
        return self._channels.positions.copy()

    @property
    def excluded(self) -> dict[str, str]:
        """The channels that were left out, each with the reason."""
        return dict(self._origin.excluded)

    @property
    def sfreq(self) -> float | None:
        """Samples per second, if known."""
        return self._data.sfreq if isinstance(self._data, Samples) else None

    @property
    def n_samples(self) -> int | None:
        """The number of samples that will be used, if known."""
        return self._n_samples

    def chunks(self) -> Iterator[Floats]:
        """Yield the samples in order, as read-only arrays of shape (n_times, n_channels)."""
        return self._read(self._samples("Reading chunks").spans)

    def get_data(self) -> Floats:
        """Return a copy of all the samples, of shape (n_samples, n_channels)."""
        return self._load(self._samples("Reading the data").spans)

    def covariance(self) -> Floats:
        """Return the sample covariance, before any repair."""
        if isinstance(self._data, Samples):
            return self._moments.covariance()
        return self._data[np.ix_(self._columns, self._columns)]

    def __repr__(self) -> str:
        parts = [counted(len(self._channels), "channel")]
        parts += [counted(self.n_samples, "sample")] if self.n_samples else []
        parts += [f"{self.sfreq:g} Hz"] if self.sfreq else []
        parts += [f"{len(self.excluded)} left out"] if self.excluded else []
        return f"<Recording of {self._origin.kind} | {', '.join(parts)}>"

    # What follows is shared within the package, and is no part of the public interface.

    @property
    def _has_samples(self) -> bool:
        return isinstance(self._data, Samples)

    def _samples(self, purpose: str) -> Samples:
        if not isinstance(self._data, Samples):
            raise ValueError(
                f"{purpose} needs samples, and this is a covariance matrix. "
                "Pass the recording that it came from."
            )
        return self._data

    def _read(self, spans: Ints) -> Iterator[Floats]:
        n_source = len(self._source_channels)
        everything = np.array_equal(self._columns, np.arange(n_source))
        for chunk in self._samples("Reading").chunks(spans, n_source):
            chunk = chunk.view() if everything else chunk[:, self._columns]
            chunk.flags.writeable = False
            yield chunk

    def _load(self, spans: Ints) -> Floats:
        shape = length(spans), len(self._channels)
        check_fits_in_memory(
            shape[0] * shape[1],
            f"Holding {shape[0]:,} samples of {shape[1]} channels",
            "Use a shorter time range, fewer channels or a lower sampling rate.",
        )
        data, filled = np.empty(shape, order="F"), 0
        for chunk in self._read(spans):
            data[filled : filled + len(chunk)] = chunk
            filled += len(chunk)
        return data

    @cached_property
    def _moments(self) -> Moments:
        if (self.n_samples or 0) < 2:
            raise ValueError(
                f"The data has {counted(self.n_samples or 0, 'sample')}, and at least 2 are needed."
            )
        with threads_for(len(self._channels)):
            return self._checked(Moments.of(self.chunks()))

    def _checked(self, moments: Moments) -> Moments:
        self._check_finite([moments.low, moments.high])
        variance = moments.variance
        if (wild := ~np.isfinite(variance) | ((variance < 1e-300) & ~moments.is_constant)).any():
            raise ValueError(
                f"The values in {listing(self._channels.where(wild))} are too large or too small "
                "to be squared. Rescale them; the partition does not depend on scale."
            )
        return moments

    def _check_finite(self, rows: Sequence[Floats] | Floats) -> None:
        if not (finite := np.isfinite(rows).all(axis=0)).all():
            raise ValueError(
                f"The data contains NaN or infinity in {listing(self._channels.where(~finite))}. "
                "Leave those channels or samples out (in MNE, mne.preprocessing.annotate_nan marks "
                "the samples), or fill them in."
            )

    def _is_flat(self, moments: Moments) -> Bools:
        """Flatness is relative: to a channel's own size, and to other sensors of its type."""
        return self._beside_peers(moments.is_constant, moments.high - moments.low)

    def _beside_peers(self, flat: Bools, spread: Floats) -> Bools:
        """Add to some flat channels those whose spread is nothing beside that of their type."""
        types = np.array(self._channels.types)
        for kind in set(self._channels.types) - {UNKNOWN_TYPE, "unit", "misc"}:
            if (peers := (types == kind) & ~flat).any():
                typical = np.quantile(spread[peers], 0.75, method="lower")
                flat = flat | (peers & (spread < _FLAT_BESIDE_PEERS * typical))
        return flat

    def _keep(self, columns: Ints) -> "Recording":
        kept = Recording(self._source_channels, self._data, self._origin, self._n_samples)
        kept._channels, kept._columns = self._source_channels.select(columns), columns
        return kept

    def _pick(self, names: Sequence[str]) -> "Recording":
        """The channels with these names, in this order, even ones that were flat."""
        if tuple(names) == self._channels.names:
            return self
        return self._keep(self._source_channels.locate(names))

    def _noted(self, notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> "Recording":
        """Record remarks for the summary, and give the warnings among them now."""
        origin, warnings = self._origin, tuple(warnings)
        self._origin = replace(
            origin, notes=(*origin.notes, *notes), warnings=origin.warnings + warnings
        )
        for message in warnings:
            warn(message)
        return self

    def _without_flat(self, flat: Bools | None = None, noun: str = "flat channel") -> "Recording":
        """Leave out channels that never vary, with a warning that names them."""
        flat = self._is_flat(self._moments) if flat is None else flat
        if not flat.any():
            return self
        names = self._channels.where(flat)
        if flat.all():
            raise ValueError(
                f"No channel varies: {listing(names)}. Check the picks and the time range."
            )
        kept = self._keep(self._columns[~flat])
        if self._has_samples:
            kept._moments = self._moments.select(np.flatnonzero(~flat))
        excluded = {**self._origin.excluded, **dict.fromkeys(names, noun.split()[0])}
        kept._origin = replace(self._origin, excluded=excluded)
        message = (
            f"Left out {counted(len(names), noun)}: {listing(names, 100)}. "
            "A signal that never varies shares no information."
        )
        return kept._noted(warnings=[message])
