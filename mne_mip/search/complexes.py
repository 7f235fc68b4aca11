"""Complexes, read off the tree of minimum information bipartitions.

A complex is a set whose own bipartition loses more than that of any larger set. It never
straddles the bipartition of a larger set, since it would then have a cut that is no dearer. So
every complex is a node of the tree (Kitazono, Kanai and Oizumi 2020).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mne_mip._utils.types import Floats, Ints
from mne_mip.search.problem import to_beat
from mne_mip.search.splitting import Split


class Complex(NamedTuple):
    """A set of channels that is harder to cut than any larger set."""

    channels: Ints
    """The channels' indices into ``ch_names_``, in ascending order."""
    information_loss: float
    """What the set's own minimum information bipartition loses, in bits."""


class Cores(NamedTuple):
    complexes: list[Complex]
    main_complexes: list[Complex]
    coreness: Floats


def find_cores(splits: Sequence[Split], n_channels: int) -> Cores:
    """The complexes and those with no complex inside them, strongest first."""
    coreness, innermost = np.zeros(n_channels), np.full(n_channels, -1)
    complexes: list[Complex] = []
    has_inner = set()
    for split in splits:  # a parent always comes before its children
        channels = np.sort(np.concatenate(split.sides))
        if to_beat(split.information_loss) > coreness[channels[0]]:
            has_inner.add(innermost[channels[0]])
            coreness[channels], innermost[channels] = split.information_loss, len(complexes)
            complexes.append(Complex(channels, split.information_loss))
    order = sorted(range(len(complexes)), key=lambda index: -complexes[index].information_loss)
    main = [complexes[index] for index in order if index not in has_inner]
    return Cores([complexes[index] for index in order], main, coreness)
