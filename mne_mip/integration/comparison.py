"""Do two conditions differ in any band, feature or moment?"""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from mne_mip._utils.limits import VALUES_AT_ONCE
from mne_mip._utils.means import mean_of_known
from mne_mip._utils.notes import warn
from mne_mip._utils.text import counted
from mne_mip._utils.types import Floats, Ints
from mne_mip.integration.views import Views

if TYPE_CHECKING:
    from mne_mip.viz.integration import Shown

LEVEL = 0.05
_MOST_LISTED = 8  # findings in a summary
_NO_ERROR = 1e-15  # bits; keeps a ratio finite where all values are the same


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IntegrationComparison(Views):
    """Two conditions, compared by :meth:`.IntegrationResult.compare`.

    Its arrays have the shape (n_bands, n_features), with a last axis for `times` if there are any.
    """

    difference: Floats
    """The mean value of the second condition, less that of the first, in bits."""
    confidence_interval: tuple[Floats, Floats]
    """The low and high ends of its 95% interval, from Student's t. Each is for one value alone."""
    p_values: Floats
    """Two-sided, and corrected over all bands, features and times."""
    paired: bool
    """Whether conditions were swapped within pairs."""
    names: tuple[str, str]
    """What the two conditions are called."""
    _sides: tuple[Floats, Floats]
    _remarks: list[str]

    def to_data_frame(self) -> Any:
        """Make a long table of the differences.

        Returns
        -------
        pandas.DataFrame
            A row for each ``band``, ``feature`` and any ``time``, with the ``difference``, its
            uncorrected interval from ``ci_low`` to ``ci_high``, the corrected ``p_value``, and each
            condition's mean, as ``mean_a`` and ``mean_b``.
        """
        low, high = self.confidence_interval
        columns = {"difference": self.difference, "ci_low": low, "ci_high": high}
        columns["p_value"] = self.p_values
        for name, side in zip(("mean_a", "mean_b"), self._sides, strict=True):
            columns[name] = mean_of_known(side)
        return self._table(columns)

    def summary(self) -> str:
        """List the clearest differences. ``print(comparison)`` shows the same.

        Returns
        -------
        str
        """
        table = self.to_data_frame().dropna().sort_values("p_value", kind="stable")
        n_found, (a, b) = int((table.p_value <= LEVEL).sum()), self.names
        bits = self._plan.settings.bits
        lines = [
            f"{self._title}: {b} minus {a}, {len(self._sides[1])} against {len(self._sides[0])}"
            f"{', paired' * self.paired}",
            f"The corrected p is {LEVEL} or less for {n_found} of {counted(len(table), 'value')}.",
        ]
        n_listed = len(table) if len(table) <= _MOST_LISTED else np.clip(n_found, 1, _MOST_LISTED)
        for row in table.head(n_listed).itertuples():
            time = "" if self.times is None else f", at {row.time:g}"
            lines.append(
                f"  {row.band}, {row.feature}{time}: {row.difference:+.3g} {bits} from "
                f"{row.mean_a:.3g} (95% interval {row.ci_low:.3g} to {row.ci_high:.3g}), "
                f"p = {row.p_value:.3g}"
            )
        lines.append("The p-values are corrected over all values, and the intervals are not.")
        return "\n".join([*lines, *self._remarks])

    def __repr__(self) -> str:
        n_found = (self.p_values <= LEVEL).sum()
        return (
            f"<IntegrationComparison | {self.quantity}, {n_found} of {self.p_values.size} differ>"
        )

    def _shown(self) -> "Shown":
        from mne_mip.viz.integration import Shown

        sides = dict(zip(self.names, self._sides, strict=True))
        return Shown(
            sides, self.bands, self.features, self.times, self.paired, self.p_values <= LEVEL
        )


def tested(a: Floats, b: Floats, paired: bool, n_permutations: int, seed: int) -> dict[str, Any]:
    """Compare the rows of two conditions, by the permutation test of the largest t.

    Under each relabelling, only the largest score over all values is kept. A value's p is the share
    of relabellings in which that reaches its own score. So the chance of any false finding is at
    most the level, however the values are correlated (Nichols and Holmes 2002). NaN is left out.

    That is exact if the conditions differ in nothing. Unpaired ones may differ in their spread, so
    their standardised residuals are relabelled as well, and the larger p is taken.
    """
    shape, n_a = a.shape[1:], len(a)
    both = np.concatenate([a, b]).reshape(n_a + len(b), -1)
    if paired:
        both[np.tile(np.isnan(both[:n_a] - both[n_a:]), (2, 1))] = np.nan
    a, b = np.split(both, [n_a])
    rows = np.arange(n_a), np.arange(n_a, len(both))
    n_orders = 2**n_a if paired else math.comb(len(both), n_a)
    if (least := (1 + (n_a == len(b))) / n_orders) > LEVEL:
        warn(f"With so few rows, no p can fall below {least:.2g}. Use more recordings.")

    def p_values(values: Floats) -> Floats:
        null = stats.permutation_test(
            rows,
            lambda *sides, axis: np.nan_to_num(_absolute_z(values, paired, *sides)).max(axis=-1),
            permutation_type="samples" if paired else "independent",
            vectorized=True,
            n_resamples=n_permutations,
            batch=max(VALUES_AT_ONCE // both.size, 1),
            rng=seed,
        ).null_distribution
        itself = n_permutations < n_orders  # if every order is tried, the data is among them
        n_reaching = len(null) - np.sort(null).searchsorted(observed * (1 - 1e-9))
        return np.where(np.isnan(observed), np.nan, (n_reaching + itself) / (len(null) + itself))

    with warnings.catch_warnings(action="ignore"):  # of values that too few rows have
        test = stats.ttest_rel if paired else partial(stats.ttest_ind, equal_var=False)
        interval = test(b, a, nan_policy="omit").confidence_interval(1 - LEVEL)
        difference = np.nanmean(b, axis=0) - np.nanmean(a, axis=0)
        observed = _absolute_z(both, paired, *rows)
        found = p_values(both)
        if not paired:
            residuals = np.vstack(
                [stats.zscore(side, ddof=1, nan_policy="omit") for side in (a, b)]
            )
            found = np.maximum(found, p_values(residuals))
    return {
        "difference": difference.reshape(shape),
        "confidence_interval": tuple(np.reshape(end, shape) for end in interval),
        "p_values": found.reshape(shape),
    }


def _absolute_z(values: Floats, paired: bool, first: Ints, second: Ints) -> Floats:
    """Welch's t or the paired t of each column, as a normal score. Both sides list rows.

    If the smaller group varies more, the data's t has fewer degrees of freedom than those of the
    relabellings, and would exceed them too often. The score, an approximate normal quantile of
    t, allows for that.
    """
    sides = [values[second] - values[first]] if paired else [values[second], -values[first]]
    counts = [np.isfinite(side).sum(axis=-2) for side in sides]
    errors = [
        np.nanvar(side, axis=-2, ddof=1) / n + _NO_ERROR**2
        for side, n in zip(sides, counts, strict=True)
    ]
    squared_t = sum(np.nanmean(side, axis=-2) for side in sides) ** 2 / sum(errors)
    freedom = sum(errors) ** 2 / sum(
        one**2 / (n - 1) for one, n in zip(errors, counts, strict=True)
    )
    return np.sqrt(freedom * np.log1p(squared_t / freedom)) * (8 * freedom + 1) / (8 * freedom + 3)
