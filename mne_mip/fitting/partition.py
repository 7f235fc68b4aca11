"""One result, with all that is needed to describe it, draw it and save it."""

from dataclasses import dataclass

import numpy as np

from mne_mip._utils.text import counted, listing
from mne_mip._utils.types import Floats, Ints
from mne_mip.fitting.settings import Settings
from mne_mip.recording.channels import Channels
from mne_mip.recording.signals import Origin


@dataclass(frozen=True, eq=False)
class Partition:
    """What a fitted `MIPClustering` knows."""

    channels: Channels
    labels: Ints
    information_loss: float
    objective_value: float
    lower_bound: float
    is_exact: bool
    covariance: Floats
    repair: str | None
    settings: Settings
    origin: Origin
    n_samples: int | None
    sfreq: float | None
    warnings: tuple[str, ...]

    @property
    def groups(self) -> list[list[str]]:
        return [self.channels.where(self.labels == group) for group in range(self.settings.k)]

    @property
    def headline(self) -> str:
        """The loss, and whether it is proven."""
        loss = f"Information loss {self.information_loss:.4g} bits"
        if self.settings.normalized:
            loss = f"Normalized loss {self.objective_value:.4g} ({self.information_loss:.4g} bits)"
        return f"{loss}, {'proven optimal' if self.is_exact else 'not proven optimal'}"

    @property
    def hint(self) -> str | None:
        """Where to go next, if the paper's objective cut off nothing but lone channels."""
        k, n_lone = self.settings.k, (np.bincount(self.labels) == 1).sum()
        if self.settings.normalized or n_lone < k - 1 or len(self.labels) < 2 * k:
            return None
        cut = "a lone channel was" if k == 2 else "lone channels were"
        return f'Only {cut} cut off. For regions, use objective="normalized".'

    @property
    def remarks(self) -> list[str]:
        """What was left out or assumed, short of a warning."""
        remarks = list(self.origin.notes)
        for reason in dict.fromkeys(self.origin.excluded.values()):
            names = [name for name, why in self.origin.excluded.items() if why == reason]
            remarks.append(f"Left out as {reason}: {listing(names, 30)}.")
        if self.repair:
            remarks.append(f"The singular covariance was repaired by {self.repair}.")
        if self.channels.assumed_montage:
            remarks.append(f"Positions are from the montage {self.channels.assumed_montage}.")
        unplaced = np.isnan(self.channels.positions[:, 0])
        if unplaced.any() and not unplaced.all():
            remarks.append(f"No position for {listing(self.channels.where(unplaced), 30)}.")
        return remarks

    def summary(self) -> str:
        source = self.origin.kind
        source += f", {counted(self.n_samples, 'sample')}" if self.n_samples else ""
        source += f" at {self.sfreq:g} Hz" if self.sfreq else ""
        bound = "" if self.is_exact else f"; the optimum is at least {self.lower_bound:.4g}"
        lines = [
            f"{len(self.channels)} channels in {self.settings.k} groups "
            f"({source}; {self.settings.model} model)",
            self.headline + bound,
        ]
        for label, names in enumerate(self.groups):
            lines.append(f"  Group {label} ({counted(len(names), 'channel')}): {listing(names)}")
        return "\n".join([*lines, *filter(None, [self.hint]), *self.remarks])
