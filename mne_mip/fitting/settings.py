"""The estimators' parameters, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mne_mip._utils.checks import (
    check_choice,
    check_positive,
    check_whole,
    draw_seed,
    is_finite,
    is_whole,
)
from mne_mip._utils.choices import COVARIANCES, MODELS, OBJECTIVES, SOLVERS
from mne_mip._utils.progress import Progress
from mne_mip._utils.text import counted
from mne_mip.information.entropy import Entropy
from mne_mip.search.budget import Budget
from mne_mip.search.problem import Problem, Solution, total_correlation
from mne_mip.search.solve import solve


@dataclass(frozen=True)
class Settings:
    """The parameters of `MIPClustering` that decide its result."""

    k: int = 2
    objective: str = "information"
    min_size: float = 1
    model: str = "gaussian"
    covariance: Any = "auto"
    solver: str = "auto"
    time_limit: float | None = None
    random_state: int = 0

    @classmethod
    def of(cls, params: Mapping[str, Any]) -> "Settings":
        """Take an estimator's parameters, and fix its random state as one seed."""
        if params.get("verbose") not in (None, True, False):
            raise ValueError(f"verbose must be None, True or False; got {params['verbose']!r}.")
        known = {name: params[name] for name in cls.__dataclass_fields__ if name in params}
        known["random_state"] = draw_seed(params["random_state"])
        return cls(**known)

    def __post_init__(self) -> None:
        check_whole("k", self.k, 2)
        check_choice("objective", self.objective, OBJECTIVES)
        check_choice("model", self.model, MODELS)
        check_choice("solver", self.solver, SOLVERS)
        if isinstance(self.covariance, type) or not hasattr(self.covariance, "fit"):
            also = ", or a covariance estimator such as LedoitWolf()"
            check_choice("covariance", self.covariance, COVARIANCES, also)
        if self.time_limit is not None:
            check_positive("time_limit", self.time_limit)
        size = self.min_size
        if not (size >= 1 if is_whole(size) else is_finite(size) and 0 < size < 1):
            raise ValueError(
                "min_size must be a whole number of channels, or a fraction between 0 and 1; "
                f"got {size!r}."
            )
        self._check_combination()

    def _check_combination(self) -> None:
        if self.model == "discrete" and self.covariance != "auto":
            raise ValueError("model='discrete' uses no covariance. Leave covariance='auto'.")
        if self.solver == "queyranne" and self.k != 2:
            raise ValueError(f"solver='queyranne' needs k=2. For k={self.k}, use solver='auto'.")
        if self.solver in ("queyranne", "recursive") and (self.normalized or self.min_size != 1):
            raise ValueError(
                f"solver={self.solver!r} needs objective='information' and min_size=1. "
                "Use solver='auto'."
            )

    @property
    def normalized(self) -> bool:
        return self.objective == "normalized"

    @property
    def is_precomputed(self) -> bool:
        return isinstance(self.covariance, str) and self.covariance == "precomputed"

    @property
    def needs_only_moments(self) -> bool:
        """Whether the sample covariance is all that the model asks of the data."""
        return self.model == "gaussian" and isinstance(self.covariance, str)

    def least_size(self, n_channels: int) -> int:
        """`min_size` as a number of channels."""
        if self.min_size >= 1:
            return int(self.min_size)
        return max(math.ceil(self.min_size * n_channels - 1e-9), 1)

    def has_room(self, n_channels: int) -> bool:
        return self.k * self.least_size(n_channels) <= n_channels

    def check_room(self, n_channels: int) -> None:
        if not self.has_room(n_channels):
            size = self.least_size(n_channels)
            raise ValueError(
                f"k={self.k} groups of at least {counted(size, 'channel')} need "
                f"{self.k * size} channels, and the data has n_features={n_channels}. "
                "Lower k or min_size, or use more channels."
            )

    def problem(self, entropy: Entropy) -> Problem:
        return Problem(entropy, int(self.k), self.normalized, self.least_size(entropy.n_channels))

    def solve(
        self, entropy: Entropy, progress: Progress | None = None, *, thorough: bool = True
    ) -> Solution:
        """Search a model with these settings."""
        budget = Budget(seconds=self.time_limit, progress=progress)
        problem = self.problem(entropy)
        return solve(problem, self.solver, budget, self.random_state, thorough=thorough)

    def information_loss(self, entropy: Entropy, solution: Solution) -> float:
        """The bits that a solution loses. Under the paper's objective, that is its value."""
        return total_correlation(entropy, solution.labels) if self.normalized else solution.value
