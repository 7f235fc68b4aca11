"""A partition, with whatever else was computed for the same recording."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mne_mip.fitting.partition import Partition

if TYPE_CHECKING:
    from mne_mip.hierarchy import MIPHierarchy
    from mne_mip.stats.bootstrap_result import BootstrapResult


class Results(NamedTuple):
    """What one report describes."""

    partition: Partition
    hierarchy: "MIPHierarchy | None" = None
    bootstrap: "BootstrapResult | None" = None

    @property
    def has_cores(self) -> bool:
        return hasattr(self.hierarchy, "complexes_")

    def summary(self) -> str:
        return "\n".join(part.summary() for part in self if part is not None)

    def by_channel(self) -> dict[str, list[float | None]]:
        """Coreness and stability, where they were computed."""
        columns = {}
        if self.hierarchy is not None and self.has_cores:
            columns["coreness"] = self.hierarchy.coreness_
        if self.bootstrap is not None:
            columns["stability"] = self.bootstrap.stability
        return {
            name: [None if np.isnan(value) else value for value in values.tolist()]
            for name, values in columns.items()
        }

    def extras(self) -> dict[str, Any]:
        """The hierarchy and the bootstrap, ready for JSON."""
        extras: dict[str, Any] = {}
        by_channel = self.by_channel()
        if self.hierarchy is not None:
            extras["hierarchy"] = {"linkage": self.hierarchy.linkage_}
            if self.has_cores:
                extras["hierarchy"] |= {
                    "complexes": [core._asdict() for core in self.hierarchy.complexes_],
                    "main_complexes": [core._asdict() for core in self.hierarchy.main_complexes_],
                    "coreness": by_channel["coreness"],
                }
        if self.bootstrap is not None:
            extras["bootstrap"] = {
                "n_resamples": len(self.bootstrap.losses),
                "n_blocks": self.bootstrap.n_blocks,
                "agreement": self.bootstrap.agreement.mean(),
                "loss_interval": self.bootstrap.loss_interval(),
                "stability": by_channel["stability"],
            }
        return extras
