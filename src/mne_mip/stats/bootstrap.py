"""Would the partition repeat? Resampling epochs, or blocks of time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.metrics import adjusted_rand_score

from mne_mip._checks import check_whole, draw_seed, warn
from mne_mip._frames import data_frame
from mne_mip._progress import Progress
from mne_mip._text import listing
from mne_mip._threads import one_thread
from mne_mip._types import Floats, Ints
from mne_mip.estimation import estimate
from mne_mip.information.moments import Moments
from mne_mip.limits import check_fits_in_memory
from mne_mip.recording.channels import Channels
from mne_mip.recording.inputs import as_recording
from mne_mip.recording.recording import Recording
from mne_mip.recording.samples import length, slices
from mne_mip.search.problem import total_correlation
from mne_mip.settings import Settings
from mne_mip.stats.parallel import run_tasks
from mne_mip.stats.pieces import (
    LEFT_OUT,
    Piece,
    fit_piece,
    matched,
    needs_only_moments,
    ranked_once,
    settings_of,
    warn_of_trouble,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_BLOCKS = 50
_LEAST_BLOCKS = 5


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapResult:
    """How a partition varies over resamples of the recording."""

    k: int
    """The number of groups."""
    ch_names: list[str]
    """The names of the channels used."""
    labels: Ints
    """The partition of the whole recording."""
    information_loss: float
    """Its loss in bits."""
    coassignment: Floats
    """How often each pair of channels shares a group, of shape (n_channels, n_channels)."""
    stability: Floats
    """How often each channel stays in its own group, from 0 to 1."""
    losses: Floats
    """The information loss of each resample's own partition."""
    agreement: Floats
    """The adjusted Rand index between each resample's partition and `labels`."""
    n_blocks: int
    """The number of epochs or blocks that were resampled."""
    _channels: Channels = field(kw_only=True)

    def loss_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return the central range that holds this share of `losses`."""
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
        low, high = np.quantile(self.losses, [(1 - level) / 2, (1 + level) / 2])
        return float(low), float(high)

    def summary(self) -> str:
        """Describe the result in a few sentences."""
        low, high = self.loss_interval()
        shaky = [i for i in np.argsort(self.stability, kind="stable") if self.stability[i] < 0.9]
        names = listing((f"{self.ch_names[i]} ({self.stability[i]:.0%})" for i in shaky), 8)
        return (
            f"Over {len(self.losses):,} resamples of {self.n_blocks} blocks, the mean agreement "
            f"is {self.agreement.mean():.2f} (adjusted Rand index), and 95% of the losses lie in "
            f"{low:.4g} to {high:.4g} bits. Channels in their group less than 90% of the time: "
            f"{names or 'none'}."
        )

    def to_data_frame(self) -> Any:
        """Return a row for each channel, with its ``ch_name``, ``group`` and ``stability``."""
        columns = {"ch_name": self.ch_names, "group": self.labels, "stability": self.stability}
        return data_frame(columns)

    def plot_topomap(
        self, info: Any = None, *, pos: Any = None, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Draw `stability`. The arguments are as in :meth:`.MIPClustering.plot_topomap`."""
        from mne_mip.viz.topomap import plot_values

        label = "Stability (share of resamples)"
        return plot_values(self._channels, self.stability, label, (0, 1), info, pos, axes, show)

    def plot_matrix(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Draw `coassignment`, sorted by group, and return the figure."""
        from mne_mip.viz.matrix import plot_coassignment

        return plot_coassignment(self.coassignment, self.ch_names, self.labels, axes, show)

    def __repr__(self) -> str:
        low, high = self.loss_interval()
        return (
            f"<BootstrapResult | k={self.k}, {len(self.losses)} resamples of {self.n_blocks} "
            f"blocks | agreement {self.agreement.mean():.2f} | loss {self.information_loss:.4g} "
            f"bits, 95% of resamples in {low:.4g} to {high:.4g}>"
        )


class BootstrapComparison(Mapping[int, BootstrapResult]):
    """The :class:`BootstrapResult` of each k, from the same resamples: ``comparison[k]``."""

    def __init__(self, results: Sequence[BootstrapResult]) -> None:
        self._results = {result.k: result for result in results}

    @property
    def ch_names(self) -> list[str]:
        """The names of the channels used."""
        return next(iter(self.values())).ch_names

    def to_data_frame(self) -> Any:
        """Return a row for each k: mean agreement and stability, the loss and its 95% range."""
        results = list(self.values())
        low, high = zip(*(result.loss_interval() for result in results), strict=True)
        return data_frame(
            {
                "k": list(self),
                "agreement": [result.agreement.mean() for result in results],
                "stability": [np.nanmean(result.stability) for result in results],
                "information_loss": [result.information_loss for result in results],
                "loss_low": low,
                "loss_high": high,
            }
        )

    def __getitem__(self, k: int) -> BootstrapResult:
        return self._results[k]

    def __iter__(self) -> Iterator[int]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        scores = (f"k={k}: {result.agreement.mean():.2f}" for k, result in self.items())
        return f"<BootstrapComparison | agreement at {', '.join(scores)}>"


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
    recording = as_recording(X, settings.is_precomputed)
    channels, spans = recording._channels, _block_spans(recording, block_size)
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
        _result(channels, labels, total_correlation(fitted.entropy, labels), own, len(spans))
        for labels, own in zip(wholes, zip(*pieces, strict=True), strict=True)
    ]
    return BootstrapComparison(results) if several else results[0]


def _block_spans(recording: Recording, block_size: float | None) -> list[Ints]:
    """The spans of each block. Blocks are cut from the usable samples, and use them all."""
    samples = recording._samples("The bootstrap")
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
    recording: Recording, spans: list[Ints], settings: Settings
) -> tuple[list[Any], Settings]:
    """Each block's moments if they will do, or else its samples; and the settings to fit them."""
    chunks: Iterable[Iterable[Floats]] = map(recording._read, spans)
    if not needs_only_moments(settings):
        data, settings = ranked_once(recording.get_data(), settings)
        blocks = np.split(data, np.cumsum([length(block) for block in spans])[:-1])
        if not needs_only_moments(settings):
            return blocks, settings
        chunks = ([block] for block in blocks)
    n_values = len(spans) * len(recording._channels) ** 2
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
    return [fit_piece(data, channels, settings) for settings in all_settings]


def _result(
    channels: Channels, labels: Ints, loss: float, pieces: Sequence[Piece], n_blocks: int
) -> BootstrapResult:
    k, n = int(labels.max()) + 1, len(labels)
    pieces = [piece for piece in pieces if not np.isnan(piece.information_loss)]
    if not pieces:
        raise ValueError(f"In no resample did enough channels vary for k={k}. Use more data.")
    together, present, stayed, agreement = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n), []
    for piece in pieces:
        used = piece.labels != LEFT_OUT
        both = used & used[:, np.newaxis]
        present += both
        together += both & (piece.labels == piece.labels[:, np.newaxis])
        stayed += matched(piece.labels, labels, k) == labels
        agreement.append(adjusted_rand_score(labels[used], piece.labels[used]))
    present[present == 0] = np.nan
    return BootstrapResult(
        k=k,
        ch_names=list(channels.names),
        labels=labels,
        information_loss=loss,
        coassignment=together / present,
        stability=stayed / present.diagonal(),
        losses=np.array([piece.information_loss for piece in pieces]),
        agreement=np.array(agreement),
        n_blocks=n_blocks,
        _channels=channels,
    )
