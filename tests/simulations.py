"""Signals whose truth is known, for the tests and the benchmarks."""

from functools import cache

import mne
import numpy as np
from scipy.signal import lfilter

from oracles import autocorrelated


def modules(rng, labels, n_samples=2000, link=0.0, memory=0.0, drift=0.0):
    """A source for each group, seen by its channels in noise. `link` couples the sources.

    One filter colours everything, so `memory` changes the spectrum and not the coupling.
    """
    labels = np.asarray(labels)
    sources = rng.normal(size=(n_samples + 200, labels.max() + 1))
    sources += link * rng.normal(size=(len(sources), 1))
    X = sources[:, labels] + 0.8 * rng.normal(size=(len(sources), len(labels)))
    X = lfilter([np.sqrt(1 - memory**2)], [1, -memory], X, axis=0)[200:]
    return X + drift * rng.normal(size=(n_samples, labels.max() + 1)).cumsum(axis=0)[:, labels]


def delayed_copies(rng, labels, n_samples=4000):
    """Each channel sees its group's white source after its own delay: nothing shows at lag 0."""
    labels = np.asarray(labels)
    sources = rng.normal(size=(n_samples, labels.max() + 1))
    delays = [np.sum(labels[:channel] == label) for channel, label in enumerate(labels)]
    X = np.column_stack([np.roll(sources[:, g], d) for g, d in zip(labels, delays, strict=True)])
    return X + 0.5 * rng.normal(size=X.shape)


def autoregression(rng, transition, n_samples, mixing=None):
    """x(t) = transition x(t - 1) + mixing noise."""
    X = rng.normal(size=(n_samples + 200, len(transition)))
    X = X if mixing is None else X @ mixing.T
    for time in range(1, len(X)):
        X[time] += transition @ X[time - 1]
    return X[200:]


def as_raw(X, sfreq=160.0, names=None):
    info = mne.create_info(names or [f"E{j}" for j in range(X.shape[1])], sfreq, "eeg")
    return mne.io.RawArray(X.T, info, verbose="error")


def side_by_side(recordings, sizes, n_samples, rng, max_delay=0):
    """Random channels of separate recordings, shuffled, and the recording that each came from."""
    blocks = []
    for X, size in zip(recordings, sizes, strict=True):
        start = rng.integers(len(X) - n_samples - max_delay + 1)
        times = start + np.arange(n_samples)[:, None] + rng.integers(max_delay + 1, size=size)
        blocks.append(X[times, rng.permutation(X.shape[1])[:size]])
    order = rng.permutation(sum(sizes))
    return np.hstack(blocks)[:, order], np.arange(len(sizes)).repeat(sizes)[order]


@cache
def lead_field():
    """MNE's four-shell sphere under a 32-channel cap: gains (channels, places, 3), and places."""
    with mne.use_log_level("error"):
        montage = mne.channels.make_standard_montage("biosemi32")
        info = mne.create_info(montage.ch_names, 128.0, "eeg").set_montage(montage)
        head = mne.make_sphere_model("auto", "auto", info)
        space = mne.setup_volume_source_space(pos=15.0, sphere=head, exclude=30.0)
        forward = mne.make_forward_solution(info, None, space, head, meg=False)
    return forward["sol"]["data"].reshape(32, -1, 3), forward["source_rr"]


def head(rng, n_samples=3840, link=0.0, drift=0.0, n_sources=40):
    """EEG at 128 Hz from independent dipoles: slow ones, and rhythms that wax and wane.

    With a `link`, the frontmost drives the hindmost 4 samples later.
    """
    gains, places = lead_field()
    chosen = rng.choice(len(places), n_sources, replace=False)
    chosen = chosen[np.argsort(places[chosen, 1])]
    sources = autocorrelated(rng, n_samples, n_sources, 0.95)
    for source in range(1, n_sources - 1, 3):
        pole = 0.98 * np.exp(2j * np.pi * rng.uniform(8, 12) / 128)
        sources[:, source] = lfilter([1], [1, -pole], rng.normal(size=n_samples + 400)).real[400:]
    sources /= sources.std(axis=0)
    sources[:, 0] += link * np.roll(sources[:, -1], 4)
    sources += drift * rng.normal(size=sources.shape).cumsum(axis=0)
    X = sources @ np.einsum("cso,so->sc", gains[:, chosen], rng.normal(size=(n_sources, 3)))
    return X / X.std() + 0.03 * rng.normal(size=X.shape)


def leaky_networks(rng, labels, coupling, n_samples=12_000):
    """Alpha rhythms at 100 Hz, each of which leaks into its neighbours along a line.

    `coupling` is "amplitude" (a network shares an envelope), "delayed" (it shares a rhythm, with a
    delay for each member), or "none".
    """

    def noise(n, low, high):
        X = mne.filter.filter_data(rng.normal(size=(n, n_samples)), 100, low, high, verbose="error")
        return X / X.std()

    labels = np.asarray(labels)
    sources = noise(len(labels), 8, 13)
    if coupling == "amplitude":
        sources *= np.exp(0.4 * noise(labels.max() + 1, None, 0.3)[labels])
    elif coupling == "delayed":
        rhythms = noise(labels.max() + 1, 8, 13)
        sources += 0.8 * np.array([np.roll(rhythms[g], rng.integers(5)) for g in labels])
    distance = np.abs(np.subtract.outer(*[np.arange(len(labels))] * 2))
    return (0.7**distance @ sources).T + 0.02 * rng.normal(size=(n_samples, len(labels)))


def responding(rng, sfreq=100, coupling=0.0, response=0.0, n_channels=6, n_epochs=30):
    """Epochs from -0.5 to 1.2 s of two slow modules, which are coupled only from 0.5 to 0.7 s.

    All channels also show one evoked response, at 0.15 s.
    """
    times = np.arange(round(1.7 * sfreq)) / sfreq - 0.5
    X = modules(rng, 2 * np.arange(n_channels) // n_channels, n_epochs * len(times))
    X = X.T.reshape(n_channels, n_epochs, -1).swapaxes(0, 1)
    X += coupling * (abs(times - 0.6) < 0.1) * rng.normal(size=(n_epochs, 1, len(times)))
    X = lfilter([0.6], [1, -0.8], X)
    wave = np.exp(-(((times - 0.15) / 0.05) ** 2)) * np.cos(2 * np.pi * 10 * times)
    X += response * rng.uniform(0.5, 1.5, (n_channels, 1)) * wave
    info = mne.create_info([f"E{j}" for j in range(n_channels)], sfreq, "eeg")
    return mne.EpochsArray(X, info, tmin=-0.5, verbose="error")
