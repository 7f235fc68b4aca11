"""From a recording to an information model, with a word on whatever is doubtful."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from mne_mip._utils.checks import warn
from mne_mip._utils.text import listing
from mne_mip._utils.types import Bools, Floats
from mne_mip.fitting.settings import Settings
from mne_mip.information.copula import to_normal_scores
from mne_mip.information.discrete import MAX_LEVELS, count_patterns
from mne_mip.information.entropy import Entropy
from mne_mip.information.repair import repaired, to_correlation
from mne_mip.recording.moments import Moments
from mne_mip.recording.signals import Signals

_LEAST_SAMPLES_PER_PATTERN = 10
_ASYMMETRY = 1e-5


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model of a recording."""

    entropy: Entropy
    covariance: Floats
    repair: str | None = None
    caution: str | None = None

    def announced(self) -> "Estimate":
        """Give the caution, if any, as a warning."""
        if self.caution:
            warn(self.caution)
        return self


def estimate(recording: Signals, settings: Settings) -> Estimate:
    """Fit the information model that the settings name."""
    if settings.model != "gaussian":
        recording.samples(f"model={settings.model!r}")
    if not isinstance(settings.covariance, str):
        recording.samples("A covariance estimator")
    if recording.has_samples:
        _refuse_flat(recording, recording.is_flat(recording.moments))
    if settings.model == "discrete":
        return _discrete(recording)
    fitted = _gaussian(_covariance(recording, settings), recording, settings.covariance)
    if settings.model == "copula" and isinstance(settings.covariance, str) and not fitted.caution:
        return replace(fitted, caution=_hidden_by_ranking(recording))
    return fitted


def _refuse_flat(recording: Signals, flat: Bools) -> None:
    if flat.any():
        raise ValueError(
            f"These channels are flat: {listing(recording.channels.where(flat), 100)} (columns "
            f"{listing(np.flatnonzero(flat))}). A signal that never varies shares no information. "
            "Remove them; from_mne and from_neo do that for you."
        )


def _covariance(recording: Signals, settings: Settings) -> Floats:
    if not recording.has_samples:
        return _checked(recording.covariance(), recording)
    if settings.needs_only_moments:
        return recording.covariance()

    samples = recording.get_data()
    moments = recording.moments
    if settings.model == "copula":
        moments = Moments.of([to_normal_scores(samples)])
    if isinstance(settings.covariance, str):
        return moments.covariance()
    # An estimator sees standardised channels: otherwise the largest unit would swamp the others.
    scale = np.sqrt(moments.variance)
    samples -= moments.mean
    samples /= scale
    fitted = clone(settings.covariance).fit(samples)
    if not hasattr(fitted, "covariance_"):
        raise ValueError(
            f"{settings.covariance!r} sets no covariance_. Use one from sklearn.covariance."
        )
    return _checked(fitted.covariance_ * np.outer(scale, scale), recording)


def _checked(matrix: Floats, recording: Signals) -> Floats:
    """Check a matrix that was computed elsewhere, and average away its rounding asymmetry."""
    if not np.isfinite(matrix).all():
        bad = ~np.isfinite(matrix)
        recording.check_finite(matrix.diagonal()[np.newaxis] if bad.diagonal().any() else matrix)
    variance = matrix.diagonal()
    if (variance < 0).any() or not variance.any():
        raise ValueError(
            "The matrix is no covariance: its diagonal is not positive at "
            f"{listing(recording.channels.where(variance <= 0))}. Pass a covariance or a "
            "correlation matrix, not distances."
        )
    _refuse_flat(recording, variance == 0)
    symmetric = (matrix + matrix.T) / 2
    scale = np.sqrt(variance)
    if (np.abs(matrix - symmetric) > _ASYMMETRY * np.outer(scale, scale)).any():
        raise ValueError(
            "The matrix is no covariance: it is not symmetric. Pass both triangles of a "
            "covariance, or for samples use covariance='auto'."
        )
    return symmetric


def _gaussian(covariance: Floats, recording: Signals, choice: Any) -> Estimate:
    entropy, rank, repair = repaired(to_correlation(covariance), recording.n_samples)
    if repair is None:
        return Estimate(entropy, covariance)
    finding = _singularity(covariance, rank, recording)
    if isinstance(choice, str) and choice == "empirical":
        raise ValueError(
            f"{finding} Its cuts have infinite information. Use covariance='auto' to repair it, "
            "or pass data of full rank."
        )
    scale = np.sqrt(covariance.diagonal())
    caution = f"{finding} It was repaired by {repair}, and the loss depends on that repair."
    return Estimate(entropy, entropy.correlation * np.outer(scale, scale), repair, caution)


def _hidden_by_ranking(recording: Signals) -> str | None:
    """The normal scores of singular data have full rank, but only through the ranking."""
    covariance = recording.covariance()
    _, rank, repair = repaired(to_correlation(covariance), recording.n_samples)
    if repair is None:
        return None
    return (
        f"{_singularity(covariance, rank, recording)} Ranking hides that without repairing it, "
        "and inflates every loss. With model='copula', pass covariance=ShrunkCovariance()."
    )


def _singularity(covariance: Floats, rank: int, recording: Signals) -> str:
    return (
        f"The covariance is singular: rank {rank} for {len(covariance)} channels. "
        f"The likely cause is {_likely_cause(covariance, recording)}."
    )


def _likely_cause(covariance: Floats, recording: Signals) -> str:
    n, n_samples, causes = len(covariance), recording.n_samples, []
    if n_samples is not None and n_samples <= n:
        causes.append(f"too few samples ({n_samples})")
        if recording.origin.kind == "an array":
            mistake = "a covariance matrix without covariance='precomputed'"
            causes[0] += f", or {mistake if n_samples == n else 'a transposed array'}"
    else:
        twins = np.argwhere(np.triu(np.abs(to_correlation(covariance)) > 1 - 1e-7, 1))
        names = recording.ch_names
        if len(twins):
            causes.append(f"copies ({listing((f'{names[a]} = {names[b]}' for a, b in twins), 3)})")
        if _sums_to_zero(covariance, list(recording.channels.types)):
            causes.append("an average reference")
    causes += recording.origin.rank_hints
    return "; ".join(causes) or "removed ICA components, interpolated channels or a projection"


def _sums_to_zero(covariance: Floats, types: list[str]) -> bool:
    for kind in set(types):
        own = np.array(types) == kind
        block = covariance[np.ix_(own, own)]
        if abs(block.sum()) < 1e-6 * block.trace():
            return True
    return False


def _discrete(recording: Signals) -> Estimate:
    moments = recording.moments

    def refuse(channels: Bools, reason: str) -> None:
        if channels.any():
            raise ValueError(
                f"model='discrete' needs binary or count data, but the values in "
                f"{listing(recording.channels.where(channels), 4)} {reason}. For continuous data "
                "use model='gaussian' or model='copula'."
            )

    def whole_chunks() -> Iterator[Floats]:
        for chunk in recording.chunks():
            refuse((chunk != np.rint(chunk)).any(axis=0), "are not whole numbers")
            refuse(moments.high - moments.low >= MAX_LEVELS, f"span more than {MAX_LEVELS} levels")
            yield chunk

    entropy, caution = count_patterns(whole_chunks(), moments.low), None
    if len(entropy.counts) * _LEAST_SAMPLES_PER_PATTERN > entropy.n_samples:
        caution = (
            f"There are too many patterns for the samples: {len(entropy.counts):,} distinct ones "
            f"in {entropy.n_samples:,}. The plug-in loss is then mostly bias, and favours cutting "
            "off the quietest channel. Use fewer channels, shorter bins or model='gaussian'."
        )
    return Estimate(entropy, moments.covariance(), caution=caution)
