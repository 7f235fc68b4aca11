"""The Gaussian copula model: the Gaussian model of normal scores.

Each sample is replaced by the normal quantile of its rank, Phi^-1(rank / (n + 1)). Mutual
information does not change under such a monotonic transformation of each channel, so the estimate
is robust to outliers and skew [1]_. We subtract no analytic bias, since that assumes independent
samples; the chance level measures it instead.

References
----------
.. [1] R. A. A. Ince, B. L. Giordano, C. Kayser, G. A. Rousselet, J. Gross and P. G. Schyns (2017).
   A statistical framework for neuroimaging data analysis based on mutual information estimated via
   a Gaussian copula. Human Brain Mapping 38(3), 1541-1573. doi:10.1002/hbm.23471
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from mne_mip._utils.notes import in_command, option
from mne_mip._utils.types import Floats
from mne_mip.information.builder import ModelParams, RecordingModel
from mne_mip.information.gaussian import GaussianBuilder
from mne_mip.information.observations import Observations, replaced
from mne_mip.information.rank import rank_deficiency
from mne_mip.recording.signals import Signals


class CopulaBuilder(GaussianBuilder):
    """Ranks each channel, and then fits a covariance."""

    description = "a Gaussian copula model (normal scores, with tied values at their middle rank)"

    def __init__(self, params: ModelParams, signals: Signals) -> None:
        super().__init__(params, signals)
        self._hidden: str | None = None  # what to say if the data was singular before ranking

    def prepare(self, signals: Signals) -> Signals:
        transformed = super().prepare(signals)
        self.projector = None  # ranking has bent any lost direction, so no projection removes it
        return transformed

    def marginal_transform(self, signals: Signals) -> Signals:
        signals.samples(option(model="copula"))
        if self.params.uses("auto") or self.params.uses("empirical"):
            self._hidden, _ = rank_deficiency(signals)
        if self._hidden and self.params.uses("empirical"):
            raise ValueError(
                f"{self._hidden} Its cuts have infinite information, which ranking only hides. "
                f"With {option(model='copula')}, pass {_shrunk()}, or data of "
                "full rank."
            )
        return replaced(signals, to_normal_scores(signals.get_data()))

    def fit_whole(self, observations: Observations) -> RecordingModel:
        """The normal scores of singular data have full rank, but only through the ranking."""
        fitted = super().fit_whole(observations)
        if fitted.caution or not self._hidden:
            return fitted
        caution = (
            f"{self._hidden} Ranking hides that without repairing it, and inflates every loss. "
            f"With {option(model='copula')}, pass {_shrunk()}."
        )
        return replace(fitted, caution=caution)


def _shrunk() -> str:
    return "--covariance 0.1" if in_command.get() else "covariance=ShrunkCovariance()"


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


BUILDER = CopulaBuilder
