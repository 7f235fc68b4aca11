"""Do the groups depend on each other more than chance allows?"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mne_mip._utils.checks import check_choice, check_whole, draw_seed, warn
from mne_mip._utils.frames import data_frame
from mne_mip._utils.progress import Progress
from mne_mip._utils.threads import one_thread
from mne_mip._utils.types import Floats, Ints
from mne_mip.fitting.estimation import estimate
from mne_mip.fitting.settings import Settings
from mne_mip.recording.channels import Channels
from mne_mip.recording.inputs import as_signals
from mne_mip.recording.samples import Samples
from mne_mip.search.problem import members, to_beat
from mne_mip.stats.parallel import run_tasks
from mne_mip.stats.pieces import Piece, fit_piece, ranked_once, settings_of, warn_of_trouble

_LEAST_EPOCHS = 8
_LEAST_INDEPENDENT_SAMPLES = 50


@dataclass(frozen=True, eq=False, repr=False)
class PermutationResult:
    """A test of the hypothesis that the groups are independent of each other."""

    ch_names: list[str]
    """The names of the channels used."""
    labels: Ints
    """The partition that was tested."""
    information_loss: float
    """Its loss in bits."""
    statistic: float
    """Its objective value."""
    null_distribution: Floats
    """The least objective value of each surrogate."""
    p_value: float
    """The share of surrogates that score at least `statistic`, with the data counted as one."""
    surrogates: str
    """How they were made: ``"shift"`` or ``"epochs"``."""

    def to_data_frame(self) -> Any:
        """Return the test as one row, so that those of many recordings can be concatenated."""
        row = {
            "information_loss": self.information_loss,
            "statistic": self.statistic,
            "null_mean": self.null_distribution.mean(),
            "null_95": np.quantile(self.null_distribution, 0.95),
            "p_value": self.p_value,
            "n_permutations": len(self.null_distribution),
            "surrogates": self.surrogates,
        }
        return data_frame({name: [value] for name, value in row.items()})

    def __repr__(self) -> str:
        return (
            f"<PermutationResult | p={self.p_value:.3g} | observed {self.statistic:.4g}, chance "
            f"{self.null_distribution.mean():.4g} | {len(self.null_distribution)} surrogates "
            f"({self.surrogates})>"
        )


def permutation_test(
    X: Any,
    estimator: Any = None,
    *,
    n_permutations: int = 999,
    surrogates: str = "auto",
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: bool | None = None,
) -> PermutationResult:
    """Test whether the groups of the best partition depend on each other beyond chance.

    A surrogate moves each group in time as a whole. That keeps everything within a group, its
    autocorrelation included, and breaks the links between groups. The partition was chosen for
    its low loss, so every surrogate is searched afresh and is scored by its own best partition.

    Parameters
    ----------
    X : array, DataFrame, Raw, Epochs, Evoked or Recording
        As for :meth:`MIPClustering.fit`, but not a covariance. It is held in memory.
    estimator : MIPClustering, optional
        The settings to repeat. It is neither fitted nor changed.
    n_permutations : int, default=999
        The number of surrogates. The least possible p is ``1 / (n_permutations + 1)``.
    surrogates : {"auto", "shift", "epochs"}, default="auto"
        ``"shift"`` rotates each group by a random number of samples. ``"epochs"`` shuffles each
        group's epochs, so that a response locked to the events does not count as a link.
        ``"auto"`` shuffles if there are at least 8 epochs of one length.
    n_jobs, random_state, verbose
        As for :func:`bootstrap_partition`.

    Returns
    -------
    PermutationResult

    Examples
    --------
    >>> from mne_mip.datasets import make_blocks
    >>> X, _ = make_blocks()  # two independent blocks
    >>> permutation_test(X, n_permutations=99).p_value > 0.05
    True
    """
    settings = settings_of(estimator)
    check_whole("n_permutations", n_permutations, 1)
    check_choice("surrogates", surrogates, ("auto", "shift", "epochs"))
    rng = np.random.default_rng(draw_seed(random_state))
    recording = as_signals(X, settings.is_precomputed)
    n_epochs = _epochs_to_shuffle(recording.samples("The permutation test"), surrogates)
    settings.check_room(len(recording.channels))

    with one_thread():
        data, for_surrogates = ranked_once(recording.get_data(), settings)
        fitted = estimate(recording, settings).announced()
        observed = settings.solve(fitted.entropy, thorough=False)
    if not n_epochs:
        _warn_if_too_slow(data)
    groups = members(observed.labels)
    search = partial(_search, data, groups, n_epochs, recording.channels, for_surrogates)
    seeds, progress = rng.integers(2**63, size=n_permutations), Progress("Surrogates", verbose)
    pieces = list(run_tasks(search, seeds, n_permutations, n_jobs, progress, 100))
    warn_of_trouble(pieces, "surrogates", fitted.caution)

    null = np.array([piece.objective_value for piece in pieces])
    return PermutationResult(
        ch_names=recording.ch_names,
        labels=observed.labels,
        information_loss=settings.information_loss(fitted.entropy, observed),
        statistic=observed.value,
        null_distribution=null,
        p_value=(1 + int((null >= to_beat(observed.value)).sum())) / (1 + n_permutations),
        surrogates="epochs" if n_epochs else "shift",
    )


def _epochs_to_shuffle(samples: Samples, surrogates: str) -> int:
    """The number of epochs, or 0 to shift instead."""
    n_epochs = len(samples.segments)
    possible = n_epochs >= _LEAST_EPOCHS and samples.has_equal_epochs
    if surrogates == "epochs" and not possible:
        raise ValueError(
            f"surrogates='epochs' needs at least {_LEAST_EPOCHS} epochs of one length. "
            "Use surrogates='shift'."
        )
    if surrogates == "auto" and n_epochs > 1 and not possible:
        warn(
            f"Shuffling needs at least {_LEAST_EPOCHS} epochs of one length, so the groups are "
            "shifted instead, and a response locked to the events counts as a link. Crop the "
            "epochs to one length, or pass surrogates='shift' to accept that."
        )
    return n_epochs if possible and surrogates != "shift" else 0


def _warn_if_too_slow(data: Floats) -> None:
    """Rotation joins the end of the data to its start, which is harmless only in a long recording.

    A channel is worth n / sum(autocorrelation^2) independent samples. By Parseval's theorem that
    comes from its periodogram, whose own noise doubles the sum of squares.
    """
    worth = []
    for signal in data.T:
        power = np.abs(np.fft.rfft((signal - signal.mean()) / signal.std())) ** 2
        worth.append(4 * power.sum() ** 2 / (power**2).sum())
    if (typical := np.median(worth)) < _LEAST_INDEPENDENT_SAMPLES:
        warn(
            f"The data changes so slowly that it is worth about {typical:.0f} independent samples, "
            "and the p-value may be too small. High-pass filter it, or use a longer recording."
        )


def _search(
    data: Floats,
    groups: list[Ints],
    n_epochs: int,
    channels: Channels,
    settings: Settings,
    seed: int,
) -> Piece:
    rng = np.random.default_rng(seed)
    surrogate = data.T.copy()
    for group in sorted(groups, key=len)[:-1]:  # only relative timing matters
        signals = surrogate[group]
        if n_epochs:
            epochs = signals.reshape(len(group), n_epochs, -1)
            surrogate[group] = epochs[:, rng.permutation(n_epochs)].reshape(signals.shape)
        else:
            surrogate[group] = np.roll(signals, rng.integers(len(data)), axis=1)
    return fit_piece(surrogate.T, channels, settings)
