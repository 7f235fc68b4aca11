"""Names, types and positions of channels."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mne_mip._utils.text import listing
from mne_mip._utils.types import Floats, Ints

UNKNOWN_TYPE = "unknown"


@dataclass(frozen=True, eq=False)
class Channels:
    """What is known of each channel, apart from its samples."""

    names: tuple[str, ...]
    types: tuple[str, ...]
    positions: Floats  # (n_channels, 3) in metres, in head coordinates where known; NaN if missing
    assumed_montage: str | None = None  # set if positions were guessed from the names

    @classmethod
    def named(cls, names: Iterable[str], kind: str = UNKNOWN_TYPE) -> "Channels":
        """Channels of one type, without positions."""
        names = tuple(names)
        return cls(names, (kind,) * len(names), np.full((len(names), 3), np.nan))

    @classmethod
    def numbered(cls, n_channels: int) -> "Channels":
        """The columns of a bare array, named as scikit-learn names them."""
        return cls.named(f"x{column}" for column in range(n_channels))

    @property
    def has_names(self) -> bool:
        """False for the columns of a bare array."""
        return any(name != f"x{column}" for column, name in enumerate(self.names))

    def __len__(self) -> int:
        return len(self.names)

    def select(self, indices: Ints) -> "Channels":
        return replace(
            self,
            names=tuple(self.names[index] for index in indices),
            types=tuple(self.types[index] for index in indices),
            positions=self.positions[indices],
        )

    def where(self, mask: Any) -> list[str]:
        """The names at which a mask is true."""
        return [name for name, chosen in zip(self.names, mask, strict=True) if chosen]

    def locate(self, names: Sequence[str]) -> Ints:
        """The index of each name."""
        index = {name: position for position, name in enumerate(self.names)}
        if missing := [name for name in names if name not in index]:
            raise ValueError(
                f"These channels are not in the data: {listing(missing)}. "
                f"It has {listing(self.names, 6)}."
            )
        return np.array([index[name] for name in names], dtype=np.int64)


def distinct(names: Sequence[str]) -> list[str]:
    """Number the names that repeat: a, a, b becomes a-0, a-1, b."""
    repeats, taken, result = Counter(names), set(names), []
    next_number: Counter[str] = Counter()
    for name in names:
        new = name
        while repeats[name] > 1 and new in taken:
            new = f"{name}-{next_number[name]}"
            next_number[name] += 1
        taken.add(new)
        result.append(new)
    return result
