"""Where an MNE `Info` puts its sensors, in the frame of the head."""

from typing import Any

import mne
import numpy as np

from mne_mip._utils.types import Floats


def positions_of(info: Any) -> Floats:
    """A point for each channel, or NaN. MEG sensors move to the head's frame if it is known."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]], dtype=np.float64)
    positions[~np.isfinite(positions).all(axis=1) | ~positions.any(axis=1)] = np.nan
    if info["dev_head_t"] is not None:
        meg = np.isin(info.get_channel_types(), ("mag", "grad", "ref_meg"))
        positions[meg] = mne.transforms.apply_trans(info["dev_head_t"], positions[meg])
    return positions
