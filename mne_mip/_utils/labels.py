"""Partitions, written as the number of each channel's group."""

import numpy as np

from mne_mip._utils.types import Ints


def members(labels: Ints) -> list[Ints]:
    """The channels of each group."""
    return [np.flatnonzero(labels == group) for group in range(labels.max() + 1)]


def renumber(labels: np.ndarray) -> Ints:
    """Number groups from 0, in order of first appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def compact(labels: np.ndarray) -> Ints:
    """Number the groups from 0 without gaps, in the order that they have."""
    return (np.bincount(labels) > 0).cumsum()[labels] - 1


def even_sizes(n_channels: int, k: int) -> Ints:
    """The sizes of k groups that are as equal as can be."""
    return np.bincount(np.arange(n_channels) % k)
