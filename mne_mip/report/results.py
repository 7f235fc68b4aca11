"""A partition, with whatever else was computed for the same recording."""

from typing import Any, NamedTuple

import numpy as np

from mne_mip.fitting.partition import Partition
from mne_mip.hierarchy import MIPHierarchy
from mne_mip.stats.bootstrap_result import BootstrapResult
from mne_mip.stats.comparison_result import ComparisonResult, common_partition

_DEFINING = "k", "objective", "model", "band", "lag", "measure"


class Results(NamedTuple):
    """What one report describes."""

    partition: Partition
    hierarchy: MIPHierarchy | None = None
    bootstrap: BootstrapResult | None = None
    comparison: ComparisonResult | None = None

    @property
    def has_cores(self) -> bool:
        return hasattr(self.hierarchy, "complexes_")

    @property
    def is_common(self) -> bool:
        """Whether the partition is the one that the comparison fitted to both conditions."""
        return self.comparison is not None and self.partition.labels is self.comparison.labels

    @property
    def warnings(self) -> list[str]:
        others = () if self.comparison is None else common_partition(self.comparison).warnings
        return list(dict.fromkeys([*self.partition.warnings, *others]))

    def checked(self) -> "Results":
        """Refuse parts that belong to other channels, or to another partition."""
        kinds = MIPHierarchy, BootstrapResult, ComparisonResult
        for name, part, kind in zip(self._fields[1:], self[1:], kinds, strict=True):
            names = getattr(part, "ch_names_", getattr(part, "ch_names", None))
            if part is not None and (
                not isinstance(part, kind) or names != [*self.partition.channels.names]
            ):
                raise ValueError(f"{name} must be one fitted {kind.__name__} of the same channels.")
        if self.bootstrap is not None and (self.bootstrap.labels != self.partition.labels).any():
            raise ValueError(
                "bootstrap describes another partition. Compute it from the same recording and "
                "this model, with a fixed random_state: bootstrap_partition(X, model)."
            )
        if self.comparison is not None:
            ours, theirs = self.partition.settings, common_partition(self.comparison).settings
            if any(getattr(ours, name) != getattr(theirs, name) for name in _DEFINING):
                raise ValueError(
                    "comparison was made with other settings. Compute it with this model: "
                    "compare_conditions(a, b, model)."
                )
        return self

    def summary(self) -> str:
        """A comparison comes first, since its tests are what was asked for."""
        parts = (self.comparison, self.partition, self.hierarchy, self.bootstrap)
        lines = (line for part in parts if part is not None for line in part.summary().splitlines())
        return "\n".join(dict.fromkeys(lines))  # the parts share some notes

    def by_channel(self) -> dict[str, list[float | None]]:
        """Coreness, stability and the agreement of recordings, where they were computed."""
        columns = {}
        if self.hierarchy is not None and self.has_cores:
            columns["coreness"] = self.hierarchy.coreness_
        if self.bootstrap is not None:
            columns["stability"] = self.bootstrap.stability
            if self.bootstrap.recording_agreement is not None:
                columns["recording_agreement"] = self.bootstrap.recording_agreement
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
