"""MNE's Raw, Epochs, Evoked and Covariance."""

from dataclasses import replace
from functools import partial
from typing import Any

import mne
import numpy as np

from mne_mip._utils.limits import check_channel_count
from mne_mip._utils.text import counted
from mne_mip._utils.types import Bools, Floats, Ints
from mne_mip.recording.channels import Channels
from mne_mip.recording.mne_info import channels_of, projection, rank_hints, resolve_picks
from mne_mip.recording.montage import with_montage
from mne_mip.recording.recording import Recording
from mne_mip.recording.samples import Samples, length, read_epochs, read_rows, time_range
from mne_mip.recording.signals import Origin, Signals


def from_mne(
    inst: Any,
    picks: Any = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    reject_by_annotation: bool = True,
    proj: bool = False,
    montage: Any = "auto",
    info: Any = None,
) -> Recording:
    """Prepare an MNE object for fitting.

    The data is read once, in chunks, and is never changed. Flat channels are left out with a
    warning.

    Parameters
    ----------
    inst : Raw, Epochs, Evoked or Covariance
        Preloaded or not. Epochs are pooled around one common mean.
    picks : str, list or slice, optional
        Channel types, names or indices, as in MNE. The default is every data channel. Bad
        channels are left out unless they are picked by name or index.
    tmin, tmax : float, optional
        Use the samples with ``tmin <= inst.times < tmax``.
    reject_by_annotation : bool, default=True
        Skip the spans of a ``Raw`` whose annotation begins with "bad", in any letter case.
    proj : bool, default=False
        Apply the projectors that are still pending. By default the data is taken as it stands,
        as ``inst.get_data()`` gives it.
    montage : str, path, DigMontage or None, default="auto"
        Where EEG positions come from. ``"auto"`` keeps the recording's own; if it has none, names
        such as ``Fc5.`` or ``EEG Fp2-Ref`` are looked up in the 10-05 system. A built-in
        montage's name, a file or a ``DigMontage`` replaces them. ``None`` never looks names up.
    info : mne.Info, optional
        For a ``Covariance``, which has no types or positions of its own.

    Returns
    -------
    Recording

    Examples
    --------
    >>> from mne_mip.datasets import make_eeg
    >>> raw, _ = make_eeg()
    >>> from_mne(raw, picks="eeg", tmax=10)
    <Recording of MNE Raw | 64 channels, 1,280 samples, 128 Hz>
    """
    recording = open_mne(inst, picks, tmin, tmax, reject_by_annotation, proj, montage, info)
    flat = _is_flat(recording) if isinstance(inst, mne.Covariance) else None
    return Recording(recording.without_flat(flat))


def open_mne(
    inst: Any,
    picks: Any,
    tmin: float | None = None,
    tmax: float | None = None,
    reject_by_annotation: bool = True,
    proj: bool = False,
    montage: Any = None,
    info: Any = None,
) -> Signals:
    """Wrap an MNE object without reading its data."""
    kinds = {
        "Raw": mne.io.BaseRaw,
        "Epochs": mne.BaseEpochs,
        "Evoked": mne.Evoked,
        "Covariance": mne.Covariance,
    }
    kind = next((name for name, cls in kinds.items() if isinstance(inst, cls)), None)
    if kind is None:
        raise TypeError(
            f"Expected one MNE Raw, Epochs, Evoked or Covariance, and got {type(inst).__name__}. "
            "From a list, such as mne.read_evokeds gives, take one item."
        )
    if kind != "Covariance" and info is not None:
        raise ValueError(f"info is only for a Covariance; {kind} has its own. Leave it out.")
    if kind == "Covariance" and (tmin is not None or tmax is not None):
        raise ValueError("A Covariance has no times. Leave out tmin and tmax.")

    typed = kind != "Covariance" or info is not None
    info = _covariance_info(inst, info) if kind == "Covariance" else inst.info
    if not typed and isinstance(picks, str) and picks not in (*inst.ch_names, "all", "data"):
        raise ValueError(f"A Covariance has no channel types. To pick {picks!r}, pass info= too.")
    chosen, bad = resolve_picks(info, picks)
    check_channel_count(len(chosen))
    channels = (channels_of(info) if typed else Channels.named(inst.ch_names)).select(chosen)
    pending = sum(not projector["active"] for projector in info["projs"])
    mixing = projection(info)[chosen] if proj and pending else None
    notes = (
        [f"{counted(pending, 'pending projector')} not applied."] if pending and not proj else []
    )
    options = {
        "tmin": tmin,
        "tmax": tmax,
        "reject_by_annotation": reject_by_annotation,
        "proj": proj,
    }
    hints = rank_hints(info, proj)
    origin = Origin(f"MNE {kind}", options, dict.fromkeys(bad, "bad"), tuple(notes), (), hints)
    channels = with_montage(channels, montage)

    if kind == "Covariance":
        matrix = np.diag(inst.data) if inst.data.ndim == 1 else np.asarray(inst.data, np.float64)
        matrix = matrix[np.ix_(chosen, chosen)] if mixing is None else mixing @ matrix @ mixing.T
        return Signals(channels, matrix, origin, inst["nfree"] + 1 if inst["nfree"] > 1 else None)

    if mixing is not None:  # read every channel that the picked ones are mixed from
        chosen = np.flatnonzero(mixing.any(axis=0))
        mixing = mixing[:, chosen]
    samples = _samples(inst, chosen, *_time_range(inst, tmin, tmax))
    samples = replace(samples, passband=(info["highpass"], info["lowpass"]))
    if mixing is not None:
        samples = replace(samples, read=partial(_read_mixed, samples.read, mixing))
    if kind == "Raw" and reject_by_annotation:
        samples = replace(samples, spans=_good_spans(inst, *samples.segments[0]))
    recording = Signals(channels, samples, origin)
    if skipped := length(samples.segments) - length(samples.spans):
        recording.noted([f"{skipped / info['sfreq']:.4g} s under BAD annotations skipped."])
    return recording


def _covariance_info(cov: Any, info: Any) -> Any:
    """An `Info` with the covariance's channels, bad channels and projectors."""
    own = mne.create_info(cov.ch_names, 1.0, "eeg")
    bads = set(cov["bads"])
    if info is not None:
        if not isinstance(info, mne.Info):
            raise TypeError(
                f"info must be an mne.Info, such as raw.info; got {type(info).__name__}."
            )
        indices = Channels.named(info["ch_names"]).locate(cov.ch_names)
        own, bads = mne.pick_info(info, indices, verbose="error"), bads | set(info["bads"])
    own["bads"] = [name for name in cov.ch_names if name in bads]
    own["projs"][:] = cov["projs"]
    return own


def _is_flat(recording: Signals) -> Bools:
    """Find the channels of a `Covariance` whose variance is only rounding error.

    That of a constant correlates with nothing. That left by a filter or a projector may
    correlate, but is far below other sensors of its type, and below any real sensor in SI units.
    """
    covariance = recording.covariance()
    spread = np.sqrt(np.abs(covariance.diagonal()))
    flat = (spread == 0) | (spread < min(1e-16, 1e-7 * spread.max()))
    related = (np.abs(covariance) > 1e-6 * np.outer(spread, spread)).sum(axis=1) > 1
    if related.any():
        flat |= ~related & (spread < 1e-3 * spread[related].max())
    return recording.beside_peers(flat, spread)


def _time_range(inst: Any, tmin: Any, tmax: Any) -> tuple[int, int]:
    sfreq, is_raw = inst.info["sfreq"], isinstance(inst, mne.io.BaseRaw)
    first, n_times = (0.0, inst.n_times) if is_raw else (inst.times[0], len(inst.times))
    return time_range(tmin, tmax, first, n_times, sfreq)


def _samples(inst: Any, picks: Ints, start: int, stop: int) -> Samples:
    sfreq = inst.info["sfreq"]
    if isinstance(inst, mne.io.BaseRaw):
        whole = np.array([[start, stop]])
        return Samples(partial(_read_raw, inst, picks), whole, whole, sfreq, start / sfreq)
    if isinstance(inst, mne.Evoked):
        read = partial(read_rows, _real(inst.data[picks, start:stop].T))
        return Samples.end_to_end(read, [stop - start], sfreq, inst.times[start])
    # Reading epochs that are not loaded drops the bad ones from the object, so use a copy.
    epochs = inst if inst.preload else inst.copy()
    if not inst.preload:
        epochs.drop_bad(verbose="error")
    if len(epochs) == 0:
        raise ValueError("No epochs are left. See epochs.drop_log, and loosen the rejection.")
    get = partial(_get_epochs, epochs, picks, slice(start, stop))
    read, lengths = partial(read_epochs, get, stop - start), [stop - start] * len(epochs)
    return Samples.end_to_end(read, lengths, sfreq, inst.times[start], is_epoched=True)


def _read_raw(raw: Any, picks: Ints, start: int, stop: int) -> Floats:
    return _real(raw.get_data(picks, start, stop, verbose="error").T)


def _get_epochs(epochs: Any, picks: Ints, times: slice, which: slice) -> Floats:
    return _real(epochs.get_data(picks, item=which, verbose="error")[..., times])


def _read_mixed(read: Any, mixing: Floats, start: int, stop: int) -> Floats:
    return read(start, stop) @ mixing.T


def _real(data: np.ndarray) -> Floats:
    if np.iscomplexobj(data):
        raise ValueError("The data is complex. Take its real part or its envelope first.")
    return data


def _good_spans(raw: Any, start: int, stop: int) -> Ints:
    annotations = raw.annotations
    bad = np.array([text.lower().startswith("bad") for text in annotations.description], bool)
    onsets = annotations.onset[bad] - raw.first_time
    times = np.column_stack([onsets, onsets + annotations.duration[bad]])
    # An annotation without duration removes no sample, but still parts the spans around it.
    holes = np.round(times * raw.info["sfreq"]).astype(np.int64).clip(start, stop)
    holes = holes[np.argsort(holes[:, 0])]
    starts, stops = np.r_[start, np.maximum.accumulate(holes[:, 1])], np.r_[holes[:, 0], stop]
    if not (starts < stops).any():
        raise ValueError(
            "BAD annotations cover the whole time range. Choose another range, or pass "
            "reject_by_annotation=False."
        )
    return np.column_stack([starts, stops])[starts < stops]
