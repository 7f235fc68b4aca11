"""A partition, with whatever else was computed for the same recording."""

from typing import Any, NamedTuple

import numpy as np

from mne_mip.fitting.partition import Partition
from mne_mip.hierarchy import MIPHierarchy
from mne_mip.stats.bootstrap_result import BootstrapResult
from mne_mip.stats.comparison_result import ComparisonResult


class Results(NamedTuple):
    """What one report describes."""

    partition: Partition
    hierarchy: MIPHierarchy | None = None
    bootstrap: BootstrapResult | None = None
    comparison: ComparisonResult | None = None  # whose common partition this is

    @property
    def has_cores(self) -> bool:
        return hasattr(self.hierarchy, "complexes_")

    def summary(self) -> str:
        """A comparison comes first, since its tests are what was asked for."""
        parts = (self.comparison, self.partition, self.hierarchy, self.bootstrap)
        return "\n".join(part.summary() for part in parts if part is not None)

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
        """The hierarchy, the bootstrap and the comparison, ready for JSON."""
        extras: dict[str, Any] = {}
        by_channel = self.by_channel()
        if self.hierarchy is not None:
            extras["hierarchy"] = {"linkage": self.hierarchy.linkage_}
            if self.has_cores:
                extras["hierarchy"] |= {
                    "complexes": [core._asdict() for core in self.hierarchy.complexes_],
                    "main_complexes": [core._asdict() for core in self.hierarchy.main_complexes_],
                    "complexes_are_exact": self.hierarchy.complexes_are_exact_,
                    "coreness": by_channel["coreness"],
                }
        if self.bootstrap is not None:
            extras["bootstrap"] = {
                "n_resamples": len(self.bootstrap.losses),
                "n_blocks": self.bootstrap.n_blocks,
                "block_size": self.bootstrap.block_size,
                "block_unit": self.bootstrap.block_unit,
                "agreement": self.bootstrap.agreement.mean(),
                "loss_interval": np.quantile(self.bootstrap.losses, [0.025, 0.975]),
                "stability": by_channel["stability"],
            }
        if self.comparison is not None:
            names = ["loss_difference", "p_value", "partition_p_value", "labels_a", "labels_b"]
            names += ["unit", "paired", "n_permutations", "conditions", "names"]
            names += ["information_loss", "chance_loss", "condition_names"]
            extras["comparison"] = {name: getattr(self.comparison, name) for name in names}
        return extras
