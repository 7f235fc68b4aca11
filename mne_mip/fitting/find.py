"""From a model and settings to a `Partition`."""

from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from mne_mip._utils.checks import warn
from mne_mip._utils.progress import Progress
from mne_mip.fitting.fitted import Fitted
from mne_mip.fitting.partition import Partition, RecordingLoss
from mne_mip.fitting.settings import Settings
from mne_mip.recording.pooling import Pool
from mne_mip.recording.selection import cut_off_warning
from mne_mip.search.problem import Solution


def partition_of(fitted: Fitted, settings: Settings, verbose: bool | None) -> Partition:
    """Search, measure chance, and warn of whatever is doubtful."""
    source = fitted.source
    with Progress("Search", verbose) as progress:
        solution = settings.solve(fitted.model, fitted.penalty, progress)
    labels, loss = solution.labels, settings.information_loss(fitted.model, solution)
    chances = fitted.chances(labels)
    spectrum, rows = fitted.spectrum(labels, chances), []
    if isinstance(source, Pool):
        rows = [
            RecordingLoss(name, one.n_samples, part.estimate.model.loss(labels), chance.loss)
            for (name, one), part, chance in zip(
                source.recordings.items(), fitted.parts, chances, strict=True
            )
        ]
    if unfinished := _unfinished(solution):
        warn(unfinished, ConvergenceWarning)
    if stray := cut_off_warning(source.channels, source.origin, labels):
        warn(stray)
    origin = source.origin
    return Partition(
        channels=source.channels,
        labels=labels,
        information_loss=loss,
        chance_loss=float(np.mean([chance.loss for chance in chances])),
        objective_value=float(solution.value),
        lower_bound=float(solution.lower_bound),
        is_exact=bool(solution.is_exact),
        covariance=fitted.covariance,
        repair=fitted.repair,
        settings=settings,
        origin=replace(origin, notes=(*origin.notes, *fitted.notes)),
        n_samples=source.n_samples,
        sfreq=source.sfreq,
        warnings=(*origin.warnings, *filter(None, [fitted.caution, unfinished, stray])),
        spectrum=spectrum,
        recordings=tuple(rows),
    )


def _unfinished(solution: Solution) -> str | None:
    """What to say if a search that should have ended in a proof was cut short."""
    if not solution.was_cut_short:
        return None
    gap = solution.value - solution.lower_bound
    return (
        f"The search stopped before a proof. The best partition found scores {solution.value:.6g} "
        f"and the optimum is at least {solution.lower_bound:.6g}: a gap of {gap:.3g} "
        f"({gap / max(abs(solution.value), 1e-300):.0%}). Give it more seconds with time_limit."
    )
