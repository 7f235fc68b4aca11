"""Why a covariance is singular, and finding that out where rounding has hidden it."""

import numpy as np
from scipy.linalg import eigh, orth

from mne_mip._utils.text import listing
from mne_mip._utils.types import Floats
from mne_mip.information.determinants import cholesky
from mne_mip.information.repair import LOST_EIGENVALUE, repaired, to_correlation
from mne_mip.recording.channels import Channels
from mne_mip.recording.signals import Origin, Signals

_ROUNDING_ALONE = 1.4  # a direction with at most this many times the variance of rounding
_LEAST_STEPS = 4  # a signal that spreads over fewer is a count, and was not rounded
_SUM_VANISHES = 2e-3  # the variance of the channels' sum, over the sum of their variances
_ROWS_FOR_STEPS = 1024


def singularity(
    covariance: Floats, rank: int, channels: Channels, origin: Origin, n_samples: int | None
) -> str:
    """Say that a covariance is singular, and why that may be."""
    n, causes = len(covariance), []
    width = n // len(channels)
    if n_samples is not None and n_samples <= n:
        causes.append(f"too few samples ({n_samples})")
        if origin.kind == "an array" and width == 1:
            mistake = "a covariance matrix without covariance='precomputed'"
            causes[0] += f", or {mistake if n_samples == n else 'a transposed array'}"
    else:
        own, names = covariance[::width, ::width], channels.names
        twins = np.argwhere(np.triu(np.abs(to_correlation(own)) > 1 - 1e-7, 1))
        if len(twins):
            causes.append(f"copies ({listing((f'{names[a]} = {names[b]}' for a, b in twins), 3)})")
        if any(share < 1e-6 for _, share in _sums(own, channels)):
            causes.append("an average reference")
    causes += origin.rank_hints
    cause = "; ".join(causes) or "removed ICA components, interpolated channels or a projection"
    size = f"{n} channels" if width == 1 else f"the past and present of {len(channels)} channels"
    return f"The covariance is singular: rank {rank} for {size}. The likely cause is {cause}."


def lost_to_rounding(signals: Signals, covariance: Floats) -> Floats | None:
    """The directions, as columns, that would hold nothing had the values not been rounded.

    Their eigenvalues can exceed real ones. They are known instead by holding no more than the
    steps of the values explain, or, as filtering wipes those out, by being the channels' sum.
    """
    n = len(covariance)
    if n < 3 or (signals.n_samples or np.inf) < 10 * n:
        return None
    found = []
    for own, share in _sums(covariance, signals.channels):
        if own.sum() >= 4 and 0 < share < _SUM_VANISHES:
            values = eigh(covariance[np.ix_(own, own)], eigvals_only=True, subset_by_index=(0, 1))
            along = share * covariance.diagonal()[own].mean()
            if along < 1.5 * values[0] and 3 * along < values[1]:
                found.append(own[:, np.newaxis] / np.sqrt(own.sum()))
    if signals.has_samples and (noise := _rounding_noise(signals, covariance)) is not None:
        in_steps = covariance / np.outer(noise, noise)
        try:
            cholesky(in_steps - _ROUNDING_ALONE * np.eye(n), overwrite=True)
        except np.linalg.LinAlgError:
            values, vectors = eigh(in_steps, driver="evd")
            if (bare := values < _ROUNDING_ALONE).sum() > len(found):
                found = [vectors[:, bare] / noise[:, np.newaxis]]
    if not found:
        return None
    lost = np.hstack(found)
    held = (lost * (covariance @ lost)).sum(axis=0) / (covariance.diagonal() @ lost**2)
    return orth(lost / np.linalg.norm(lost, axis=0)) if held.max() >= LOST_EIGENVALUE else None


def rank_deficiency(signals: Signals) -> tuple[str | None, Floats | None]:
    """What to say if the plain covariance is singular, and the directions that rounding hides."""
    covariance = signals.covariance()
    lost = lost_to_rounding(signals, covariance)
    covariance = without_lost(covariance, lost)
    _, rank, repair = repaired(to_correlation(covariance), signals.n_samples)
    if repair is None:
        return None, None
    return singularity(covariance, rank, signals.channels, signals.origin, signals.n_samples), lost


def without_lost(covariance: Floats, lost: Floats | None, width: int = 1) -> Floats:
    """Make a covariance as singular as it was before rounding."""
    if lost is None:
        return covariance
    keep = np.kron(np.eye(len(lost)) - lost @ lost.T, np.eye(width))
    return keep @ covariance @ keep


def _sums(covariance: Floats, channels: Channels) -> list[tuple[np.ndarray, float]]:
    """The channels of each type, and the variance of their sum over the sum of their variances."""
    types = np.array(channels.types)
    masks = [types == kind for kind in dict.fromkeys(channels.types)]
    spreads = [(own * (covariance * own).sum(axis=1)).sum() for own in masks]
    return [
        (own, abs(spread) / covariance.diagonal()[own].sum())
        for own, spread in zip(masks, spreads, strict=True)
    ]


def _rounding_noise(signals: Signals, covariance: Floats) -> Floats | None:
    """The spread that rounding adds to each channel, if most lie on grids of even steps."""
    samples = signals.samples("Finding steps")
    spans = samples.spans[[np.diff(samples.spans).argmax()]] if samples.breaks else samples.spans
    few = spans.clip(max=spans[0, 0] + _ROWS_FOR_STEPS)  # each run has its own offset
    columns, spreads = signals.load(few[few[:, 0] < few[:, 1]]).T, np.sqrt(covariance.diagonal())
    if not _steps(columns[:3], spreads[:3]).any():
        return None
    return np.maximum(_steps(columns, spreads) / np.sqrt(12), 1e-5 * spreads)


def _steps(columns: Floats, spreads: Floats) -> Floats:
    """The step of the grid that each channel's values lie on, or 0."""
    gaps = np.diff(np.sort(columns, axis=1), axis=1)
    is_real = gaps > 1e-6 * spreads[:, np.newaxis]
    steps = gaps.min(axis=1, where=is_real, initial=np.inf)
    multiples = gaps / steps[:, np.newaxis]
    n_off, n_real = (np.abs(multiples - multiples.round()) > 0.02).sum(axis=1), is_real.sum(axis=1)
    on_grid = (n_real >= 10) & (n_off < 0.1 * n_real) & (spreads > _LEAST_STEPS * steps)
    return np.where(on_grid, steps, 0.0)
