"""What an MNE `Info` says about channels: which to use, where they are, and their projectors."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from mne_mip._utils.text import listing
from mne_mip._utils.types import Floats, Ints
from mne_mip.recording.channels import Channels
from mne_mip.recording.positions import positions_of


def channels_of(info: Any) -> Channels:
    """Names, types and positions."""
    return Channels(tuple(info["ch_names"]), tuple(info.get_channel_types()), positions_of(info))


def resolve_picks(info: Any, picks: Any) -> tuple[Ints, list[str]]:
    """The indices of the channels to use, and the names of those left out for being bad.

    As in MNE, a bad channel is used only if it is picked by name or by index.
    """
    names = info["ch_names"]
    listed = [picks] if isinstance(picks, str) else picks
    if isinstance(listed, Sequence | np.ndarray) and len(listed) == 0:
        raise ValueError("picks is empty. Name some channels or types, or use picks=None.")
    by_type = picks is None or (
        isinstance(listed, Sequence | np.ndarray)
        and all(isinstance(pick, str) and pick not in names for pick in listed)
    )
    probe = mne.EvokedArray(np.zeros((len(names), 1)), _without_history(info), verbose="error")
    try:
        chosen = probe.pick("data" if picks is None else picks, verbose="error").ch_names
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"picks={picks!r} does not fit this recording, which has {len(names)} channels "
            f"({listing(names, 4)}) of type {listing(dict.fromkeys(info.get_channel_types()))}. "
            f"Pick among those names or types. MNE says: {error}"
        ) from error
    types = dict(zip(names, info.get_channel_types(), strict=True))
    if by_type and "ref_meg" not in (listed or ()):
        chosen = [name for name in chosen if types[name] != "ref_meg"]
    bad = [name for name in chosen if by_type and name in info["bads"]]
    if len(bad) == len(chosen):
        raise ValueError(
            f"Every picked channel is marked bad: {listing(bad)}. "
            "Edit info['bads'], or pick channels by name to use them anyway."
        )
    index = {name: position for position, name in enumerate(names)}
    return np.array([index[name] for name in dict.fromkeys(chosen) if name not in bad]), bad


def _without_history(info: Any) -> Any:
    """Names and types alone: picking from this is quick, and no projector objects to it."""
    return mne.create_info(info["ch_names"], 1.0, info.get_channel_types(), verbose="error")


def projection(info: Any) -> Floats:
    """The matrix by which `apply_proj` would multiply the data."""
    identity = mne.EvokedArray(np.eye(info["nchan"]), info, verbose="error")
    return identity.apply_proj(verbose="error").data


def rank_hints(info: Any, projected: bool) -> tuple[str, ...]:
    """The steps recorded in `info` that make a covariance singular."""
    hints = []
    if any(record.get("max_info", {}).get("sss_info") for record in info["proc_history"]):
        hints.append("Maxwell filtering")
    if applied := [p["desc"] for p in info["projs"] if p["active"] or projected]:
        hints.append(f"projectors ({listing(applied, 4)})")
    if info["custom_ref_applied"]:
        hints.append("re-referencing")
    return tuple(hints)
