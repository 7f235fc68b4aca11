"""Would the partition repeat? Resampling epochs, or blocks of time."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mne_mip._utils.checks import check_whole, draw_seed, warn
from mne_mip._utils.limits import check_fits_in_memory
from mne_mip._utils.progress import Progress
from mne_mip._utils.text import listing
from mne_mip._utils.threads import one_thread
from mne_mip._utils.types import Floats, Ints
from mne_mip.fitting.estimation import estimate
from mne_mip.fitting.settings import Settings
from mne_mip.recording.channels import Channels
from mne_mip.recording.inputs import as_signals
from mne_mip.recording.moments import Moments
from mne_mip.recording.samples import length, slices
from mne_mip.recording.signals import Signals
from mne_mip.search.problem import total_correlation
from mne_mip.stats.bootstrap_result import BootstrapComparison, BootstrapResult, summarise
from mne_mip.stats.parallel import run_tasks
from mne_mip.stats.pieces import (
    LEFT_OUT,
    Piece,
    fit_piece,
    ranked_once,
    settings_of,
    warn_of_trouble,
)

_DEFAULT_BLOCKS = 50
_LEAST_BLOCKS = 5


def bootstrap_partition(
    X: Any,
    estimator: Any = None,
    *,
    k: int | Sequence[int] | None = None,
    n_resamples: int = 1000,
    block_size: float | None = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: bool | None = None,
) -> BootstrapResult | BootstrapComparison:
    """Refit the partition on resamples of the recording, to see how much of it would repeat.

    Samples are autocorrelated, so whole epochs or blocks of time are drawn, with replacement.

    Parameters
    ----------
    X : array, DataFrame, Raw, Epochs, Evoked or Recording
        As for :meth:`MIPClustering.fit`, but not a covariance.
    estimator : MIPClustering, optional
        The settings to repeat. It is neither fitted nor changed.
    k : int or sequence of int, optional
        Replaces the estimator's k. Several values are compared on the same resamples.
    n_resamples : int, default=1000
        The number of resamples.
    block_size : float, optional
        The least length of a block in seconds, or in samples for an array, which has no rate.
        It should exceed the data's memory. The default is a block for each epoch, or 50 blocks
        of a continuous recording.
    n_jobs : int, optional
        The number of joblib workers; -1 uses every core. The result does not depend on it.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the resampling.
    verbose : bool, optional
        As for :class:`MIPClustering`.

    Returns
    -------
    BootstrapResult, or BootstrapComparison if `k` is a sequence

    Examples
    --------
    >>> from mne_mip.datasets import make_blocks
    >>> X, _ = make_blocks()
    >>> result = bootstrap_partition(X, n_resamples=20)
    >>> result.coassignment.shape
    (40, 40)
    """
    settings = settings_of(estimator)
    several = isinstance(k, Sequence | np.ndarray)
    ks = np.ravel(np.array(settings.k if k is None else k, dtype=object)).tolist()
    if not ks:
        raise ValueError("k is empty. Give one number of groups, or several.")
    check_whole("n_resamples", n_resamples, 1)
    rng = np.random.default_rng(draw_seed(random_state))
    recording = as_signals(X, settings.is_precomputed)
    channels, spans = recording.channels, _block_spans(recording, block_size)
    for one in ks:
        replace(settings, k=one).check_room(len(channels))

    with one_thread():
        fitted = estimate(recording, settings).announced()
        wholes = [replace(settings, k=one).solve(fitted.entropy).labels for one in ks]
        blocks, for_blocks = _blocks(recording, spans, settings)
    refit = partial(_refit, blocks, channels, [replace(for_blocks, k=one) for one in ks])
    draws = (rng.multinomial(len(spans), [1 / len(spans)] * len(spans)) for _ in range(n_resamples))
    pieces = list(run_tasks(refit, draws, n_resamples, n_jobs, Progress("Bootstrap", verbose), 100))

    warn_of_trouble([one for piece in pieces for one in piece], "refits", fitted.caution)
    if (flat := np.any([piece[0].labels == LEFT_OUT for piece in pieces], axis=0)).any():
        warn(
            f"{listing(channels.where(flat))} did not vary in some resamples, and were left out "
            "of those. Their stability counts the other resamples only."
        )
    results = [
        summarise(channels, labels, total_correlation(fitted.entropy, labels), own, len(spans))
        for labels, own in zip(wholes, zip(*pieces, strict=True), strict=True)
    ]
    return BootstrapComparison(results) if several else results[0]


def _block_spans(recording: Signals, block_size: float | None) -> list[Ints]:
    """The spans of each block. Blocks are cut from the usable samples, and use them all."""
    samples = recording.samples("The bootstrap")
    total = length(samples.spans)
    if block_size is None and samples.is_epoched:
        blocks = list(samples.spans[:, np.newaxis])
    else:
        n_blocks = min(_DEFAULT_BLOCKS, total)
        if block_size is not None:
            n_blocks = total // samples.count("block_size", block_size, least=1)
        check_fits_in_memory(64 * n_blocks, f"{n_blocks:,} blocks", "Use a larger block_size.")
        blocks = slices(samples.spans, np.linspace(0, total, n_blocks + 1).round().astype(np.int64))
    if len(blocks) < _LEAST_BLOCKS:
        raise ValueError(
            f"The bootstrap needs at least {_LEAST_BLOCKS} epochs or blocks, and there are "
            f"{len(blocks)}. Pass a smaller block_size, or more data."
        )
    return blocks


def _blocks(
    recording: Signals, spans: list[Ints], settings: Settings
) -> tuple[list[Any], Settings]:
    """Each block's moments if they will do, or else its samples; and the settings to fit them."""
    chunks: Iterable[Iterable[Floats]] = map(recording.read, spans)
    if not settings.needs_only_moments:
        data, settings = ranked_once(recording.get_data(), settings)
        blocks = np.split(data, np.cumsum([length(block) for block in spans])[:-1])
        if not settings.needs_only_moments:
            return blocks, settings
        chunks = ([block] for block in blocks)
    n_values = len(spans) * len(recording.channels) ** 2
    what = f"The covariances of {len(spans):,} blocks"
    check_fits_in_memory(n_values, what, "Use a larger block_size.")
    return [Moments.of(block) for block in chunks], settings


def _refit(
    blocks: list[Any], channels: Channels, all_settings: list[Settings], repeats: Ints
) -> list[Piece]:
    if isinstance(blocks[0], Moments):
        data: Any = Moments.pooled(blocks, repeats)
    else:
        data = np.concatenate([blocks[i] for i in np.repeat(np.arange(len(blocks)), repeats)])
    hint = ("too few distinct samples in a resample",)
    return [fit_piece(data, channels, settings, hint) for settings in all_settings]
