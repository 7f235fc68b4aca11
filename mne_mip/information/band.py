"""Limiting a recording to a frequency band, and saying which band counted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from scipy import fft

from mne_mip._utils.notes import Level, Note, option
from mne_mip._utils.types import Floats, Ints
from mne_mip.information.observations import VALUES_AT_ONCE, replaced
from mne_mip.information.passband import common_passband
from mne_mip.recording.samples import slices
from mne_mip.recording.signals import Signals

# Above this many Hz, scalp EEG and MEG hold mostly muscle activity and sensor noise.
_HIGHEST_ON_THE_SCALP, _SCALP_TYPES = 45, {"eeg", "mag", "grad"}
# A summary needs only a rough spectrum. It is taken from a few segments of a few channels, so that
# it adds little to the time of a fit.
_PROBED_SEGMENTS, _PROBED_SECONDS, _PROBED_CHANNELS = 4, 2, 16
_SHORTEST_PROBE = 16  # samples; shorter epochs have no spectrum worth stating


def in_cycles(band: tuple[float, float] | None, sfreq: float | None) -> tuple[float, float]:
    """Convert a user's band from Hz to cycles per sample."""
    if band is None:
        return 0.0, 0.5
    if not sfreq:
        raise ValueError(
            "band is in Hz, and this data has no sampling rate. Give the rate as "
            f"{option('sfreq')}."
        )
    low, high = band
    if low >= sfreq / 2 or np.inf > high > sfreq / 2 * (1 + 1e-9):
        raise ValueError(
            f"band=({low:g}, {high:g}) must lie within 0 to {sfreq / 2:g} Hz, half the "
            "sampling rate. Lower it."
        )
    return low / sfreq, min(high / sfreq, 0.5)


def band_passed(signals: Signals, band: tuple[float, float] | None) -> Signals:
    """Filter the signals as ``raw.filter(*band)`` would. A long recording is filtered on demand."""
    if band is None:
        return signals
    samples, read = signals.samples("band"), BandPass.of(signals, band)
    check_band(signals, band)
    n_samples = signals.n_samples or 0
    is_short = n_samples * len(signals.channels) <= 2 * VALUES_AT_ONCE
    limited = replace(samples, band=samples.band or in_cycles(band, samples.sfreq))
    return replaced(signals.with_samples(limited), read(0, n_samples) if is_short else read)


@dataclass(frozen=True, eq=False)
class BandPass:
    """Reads samples through MNE's default zero-phase FIR filter, which never crosses a gap.

    Positions count only the usable samples. As in MNE, a span is extended by odd reflection.
    """

    signals: Signals
    taps: Floats
    edges: Ints  # of the spans

    @classmethod
    def of(cls, signals: Signals, band: tuple[float, float] | None) -> "BandPass":
        from mne.filter import create_filter

        samples = signals.samples("band")
        low, high = in_cycles(band, rate := samples.sfreq or None)
        taps = np.ones(1)
        if rate and (low, high) != (0, 0.5):
            edges = low * rate or None, high * rate if high < 0.5 else None
            taps = create_filter(None, rate, *edges, verbose="error")
        return cls(signals, taps, np.r_[0, np.diff(samples.spans).cumsum()])

    def __call__(self, start: int, stop: int) -> Floats:
        return np.hstack([part.reshape(len(part), -1) for part in self.pieces(start, stop)]).T

    def pieces(self, start: int, stop: int, analytic: bool = False) -> Iterator[np.ndarray]:
        """Yield a range as arrays (n_channels, n_spans, n_times), real or as the analytic signal.

        Whole spans of one length, such as epochs, are filtered together.
        """
        spans, margin = self.signals.samples("band").spans, len(self.taps) // 2
        touched = range(self.edges.searchsorted(start, "right") - 1, self.edges.searchsorted(stop))
        batch = max(VALUES_AT_ONCE // (len(self.taps) * len(self.signals.channels)), 1)

        def kind(span: int) -> tuple[int, ...]:
            first, end = self.edges[span : span + 2]
            return max(start - first, 0), max(end - stop, 0), end - first, span // batch

        for _, run in groupby(touched, kind):
            alike = list(run)
            first, end = self.edges[alike[0] : alike[0] + 2]
            low, high = max(start, first), min(stop, end)
            before, after = min(margin, low - first), min(margin, end - high)
            last = high + after + (len(alike) - 1) * (end - first)
            data = self.signals.load(slices(spans, np.array([low - before, last]))[0]).T
            data -= self.signals.moments.mean[:, np.newaxis]
            data = data.reshape(len(data), len(alike), -1)
            data = np.pad(
                data,
                ((0, 0), (0, 0), (margin - before, margin - after)),
                "reflect",
                reflect_type="odd",
            )
            size = fft.next_fast_len(data.shape[-1], real=True)
            gain = fft.rfft(np.roll(np.pad(self.taps, (0, size - len(self.taps))), -margin)).real
            spectrum = fft.rfft(data, size) * gain
            result = fft.ifft(2 * spectrum, size) if analytic else fft.irfft(spectrum, size)
            yield result[..., margin : margin + high - low]


def band_notes(signals: Signals, low: float, high: float) -> list[Note]:
    """Say that all frequencies in a band, in cycles per sample, counted alike."""
    note = f"All frequencies from {in_words(low, high, signals.sfreq)} counted alike."
    return [Note("band", note), *_too_fast(signals, (low + high) / 2)]


def check_band(signals: Signals, band: tuple[float, float] | None) -> None:
    """Refuse a band that an earlier filter has removed."""
    low, high = in_cycles(band, signals.sfreq)
    power, frequencies = _rough_spectrum(signals)
    if (wanted := (frequencies >= low) & (frequencies <= high)).sum() > 1:
        held = common_passband(power, frequencies, replace(signals.samples("band"), band=None))
        if held.any() and not held[wanted].any():
            low, high = frequencies[held][[0, -1]]
            raise ValueError(
                "The band holds only what a filter removed. The data has about "
                f"{in_words(low, high, signals.sfreq)}: choose a band there."
            )


def power_notes(signals: Signals) -> list[Note]:
    """Say which frequencies a covariance without whitening reflects."""
    note = "Each frequency counted in proportion to its power"
    power, frequencies = _rough_spectrum(signals)
    if not power.size:
        return [Note("power", f"{note}.")]
    below = (power / power.sum(axis=1, keepdims=True)).mean(axis=0).cumsum()
    low, middle, high = frequencies[below.searchsorted([0.05, 0.5, 0.95])]
    note += f", and about 90% of the power lies from {in_words(low, high, signals.sfreq)}."
    return [Note("power", note), *_too_fast(signals, middle)]


def _rough_spectrum(signals: Signals) -> tuple[Floats, Floats]:
    """The power of a few channels and its frequencies above 0. Both are empty without a rate."""
    spans, nothing = signals.samples("A spectrum").spans, (np.empty((0, 0)), np.empty(0))
    size = min(round(_PROBED_SECONDS * (signals.sfreq or 0)), int(np.diff(spans).max()))
    if size < _SHORTEST_PROBE:
        return nothing
    spans = spans[np.diff(spans).ravel() >= size]
    shares = np.arange(_PROBED_SEGMENTS) / _PROBED_SEGMENTS
    spans = spans[(shares * len(spans)).astype(int)]
    starts = spans[:, 0] + (shares * (spans[:, 1] - spans[:, 0] - size)).astype(int)
    step = -(-len(signals.channels) // _PROBED_CHANNELS)
    data = np.array([signals.load(np.array([[at, at + size]]))[:, ::step].T for at in starts])
    data = (data - data.mean(axis=2, keepdims=True)) * np.hanning(size + 2)[1:-1]
    power = (np.abs(fft.rfft(data)[..., 1:]) ** 2).sum(axis=0)
    return (power[power.any(axis=1)], fft.rfftfreq(size)[1:]) if power.any() else nothing


def _too_fast(signals: Signals, middle: float) -> list[Note]:
    """Point out if the middle of what counted is too fast to come from the brain."""
    is_scalp = not _SCALP_TYPES.isdisjoint(signals.channels.types)
    note = (
        f"Most of that lies above {_HIGHEST_ON_THE_SCALP} Hz, where scalp EEG and MEG hold mainly "
        "muscle activity and noise. For brain rhythms, give a band such as 1 to 30 Hz."
    )
    is_fast = middle * (signals.sfreq or 0) > _HIGHEST_ON_THE_SCALP
    return [Note("too fast", note, Level.ADVICE)] if is_scalp and is_fast else []


def in_words(low: float, high: float, sfreq: float | None) -> str:
    """A band in cycles per sample, as '8 to 13 Hz' if the sampling rate is known."""
    rate, unit = (sfreq, "Hz") if sfreq else (1.0, "cycles per sample")
    low, high = (float(f"{edge * rate:.3g}") for edge in (low, high))
    return f"{low:g} to {high:g} {unit}"
