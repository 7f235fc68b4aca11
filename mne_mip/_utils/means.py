"""Means of values of which some are missing."""

import numpy as np

from mne_mip._utils.types import Floats


def mean_of_known(values: Floats, axis: int = 0, keepdims: bool = False) -> Floats:
    """The mean of the finite values. Unlike `numpy.nanmean`, it is silent where there are none."""
    return np.ma.masked_invalid(values).mean(axis=axis, keepdims=keepdims).filled(np.nan)
