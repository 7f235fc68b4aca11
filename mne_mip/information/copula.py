"""Normal scores, on which the Gaussian model becomes the Gaussian copula model."""

import numpy as np
from scipy.special import ndtri

from mne_mip._utils.types import Floats


def to_normal_scores(samples: Floats) -> Floats:
    """Replace each column, in place, by the normal quantiles of its ranks.

    Tied values share their middle rank. Ranking them in order of time would give every channel
    the same upward drift, and so a dependence that is not in the data.
    """
    for column in samples.T:
        _, index, counts = np.unique(column, return_inverse=True, return_counts=True)
        middle_ranks = np.cumsum(counts) - (counts - 1) / 2
        column[:] = ndtri(middle_ranks / (len(column) + 1))[index]
    return samples
