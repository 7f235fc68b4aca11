"""A simulated EEG with known groups."""

from typing import Any

import numpy as np

from mne_mip._utils.checks import check_positive, check_whole, draw_seed
from mne_mip._utils.labels import renumber
from mne_mip._utils.types import Ints

_SFREQ = 128.0
_SOURCES_PER_CHANNEL = 3
_MEMORY = 0.7  # the correlation of one sample with the next
_REACH = 0.035  # metres over which a source fades
_LEAK = 0.08  # how much of a source's signal crosses into other groups


def make_eeg(
    n_groups: int = 2, *, duration: float = 60.0, random_state: Any = 0
) -> tuple[Any, Ints]:
    """Simulate a 64-channel EEG whose sensors form weakly linked regions.

    Autocorrelated sources lie under the sensors of a BioSemi cap. Each is seen by nearby sensors
    of its own region, and faintly by those of others. This is a test signal, not a head model.

    Parameters
    ----------
    n_groups : int, default=2
        The number of regions, up to 8. They are sectors of the scalp; two are front and back.
    duration : float, default=60
        In seconds, at 128 Hz.
    random_state : int, Generator, RandomState or None, default=0

    Returns
    -------
    raw : mne.io.RawArray
    labels : ndarray of shape (64,)
        Each channel's region, numbered in order of first appearance.
    """
    import mne

    check_whole("n_groups", n_groups, 1)
    if n_groups > 8:
        raise ValueError(f"n_groups must be at most 8 for 64 channels; got {n_groups}.")
    check_positive("duration", duration)
    rng = np.random.default_rng(draw_seed(random_state))
    montage = mne.channels.make_standard_montage("biosemi64")
    sensors = np.array(list(montage.get_positions()["ch_pos"].values()))
    turn = np.arctan2(sensors[:, 1] + 0.012, sensors[:, 0] + 0.005) / (2 * np.pi) % 1
    labels = renumber((turn * n_groups).astype(int))

    home = np.repeat(np.arange(len(sensors)), _SOURCES_PER_CHANNEL)
    sources = sensors[home] + rng.normal(scale=0.015, size=(len(home), 3))
    distance = np.linalg.norm(sensors[:, np.newaxis] - sources, axis=-1)
    gain = np.exp(-distance / _REACH) * np.where(labels[:, np.newaxis] == labels[home], 1, _LEAK)
    n_times = max(round(duration * _SFREQ), 1)
    signals = gain @ rng.standard_normal((len(home), n_times))
    for time in range(1, n_times):
        signals[:, time] += _MEMORY * signals[:, time - 1]
    signals += 0.2 * rng.standard_normal(signals.shape)

    info = mne.create_info(montage.ch_names, _SFREQ, "eeg")
    raw = mne.io.RawArray(1e-5 * signals, info, verbose="error")
    return raw.set_montage(montage, verbose="error"), labels
