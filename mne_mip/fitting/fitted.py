"""The model of one recording, or the mean of the models of a pool."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mne_mip._utils.checks import warn
from mne_mip._utils.parallel import run_tasks
from mne_mip._utils.progress import Progress
from mne_mip._utils.text import listing
from mne_mip._utils.types import Floats, Ints
from mne_mip.fitting.partition import Spectrum
from mne_mip.fitting.settings import Settings
from mne_mip.information.estimator import Estimate, Spec
from mne_mip.information.fit import Chance, Fit
from mne_mip.information.model import Model
from mne_mip.information.repair import to_correlation
from mne_mip.information.sums import weighted_sum
from mne_mip.recording.inputs import as_signals
from mne_mip.recording.pooling import Pool, naming
from mne_mip.recording.signals import Signals

Result = TypeVar("Result")

_POOLED_CHANCE_WORK = 5e6  # for each recording; the mean is steady even if each has one rotation


def read_input(X: Any, settings: Settings) -> Signals | Pool:
    """What a user passed, as one recording or as a pool."""
    if not isinstance(X, Pool):
        return as_signals(X, settings.is_precomputed)
    for name, one in X.recordings.items():
        with naming(name):
            as_signals(one, settings.is_precomputed)
    return X


class Part(NamedTuple):
    """What is kept of one recording."""

    estimate: Estimate
    covariance: Floats
    penalty: Floats | None
    notes: Sequence[str]

    @classmethod
    def of(cls, fit: Fit, settings: Settings) -> "Part":
        penalty = fit.penalty if settings.corrected else None
        return cls(fit.estimate, fit.covariance, penalty, fit.estimator.notes)


class Fitted:
    """A model, with all that is needed to search it and to judge the result."""

    def __init__(
        self,
        source: Signals | Pool,
        settings: Settings,
        verbose: bool | None = False,
        spec: Spec | None = None,
    ) -> None:
        self.source, self._spec, self._verbose = source, spec or settings.spec, verbose
        if isinstance(source, Pool):
            self.parts = self._for_each("Models", partial(Part.of, settings=settings))
        else:
            self.fit = Fit(source, self._spec)
            self.parts = [Part.of(self.fit, settings)]
        self.model, self.penalty = mean_model(self.parts, np.ones(len(self.parts)))

    @property
    def covariance(self) -> Floats:
        if not isinstance(self.source, Pool):
            return self.parts[0].covariance
        return np.mean([to_correlation(part.covariance) for part in self.parts], axis=0)

    @property
    def repair(self) -> str | None:
        return next(filter(None, (part.estimate.repair for part in self.parts)), None)

    @property
    def notes(self) -> list[str]:
        """What was decided from the data. A pool gives one of notes that differ in numbers."""
        if not isinstance(self.source, Pool):
            return list(self.parts[0].notes)
        kinds: dict[str, str] = {}
        for name, part in zip(self.source.recordings, self.parts, strict=True):
            for note in part.notes:
                is_common = all(note in other.notes for other in self.parts)
                own = note if is_common else f"In recording {name}, for one: {note}"
                kinds.setdefault(re.sub(r"[\d.,]+", "", note), own)
        return list(kinds.values())

    @cached_property
    def caution(self) -> str | None:
        cautions = [part.estimate.caution for part in self.parts]
        if not isinstance(self.source, Pool) or not any(cautions):
            return cautions[0]
        names = [name for name, said in zip(self.source.recordings, cautions, strict=True) if said]
        first = next(filter(None, cautions))
        return f"Recordings {listing(names, 6)} gave a warning. The first: {first}"

    def announced(self) -> "Fitted":
        """Give the caution, if any, as a warning."""
        if self.caution:
            warn(self.caution)
        return self

    def chances(self, labels: Ints) -> list[Chance]:
        """What each recording would lose by chance. A pool's recordings are read once more."""
        if not isinstance(self.source, Pool):
            return [self.fit.chance(labels)]
        return self._for_each(
            "Chance", partial(Fit.chance, labels=labels, work=_POOLED_CHANCE_WORK)
        )

    def spectrum(self, labels: Ints, chances: Sequence[Chance]) -> Spectrum | None:
        """The loss and its chance level in each band, if the model is a sum over bands."""
        all_bands = [bands for part in self.parts if (bands := part.estimate.bands) is not None]
        if not all_bands:
            return None
        edges = np.unique(np.concatenate(all_bands).round(12))
        shares = np.zeros((2, len(edges) - 1))
        for part, bands, chance in zip(self.parts, all_bands, chances, strict=True):
            losses = [term.loss(labels) for term in part.estimate.terms]
            for total, values in zip(shares, (losses, chance.by_band), strict=True):
                below = np.r_[0, np.cumsum(np.asarray(values))] / len(self.parts)
                total += np.diff(np.interp(edges, np.r_[bands[0, 0], bands[:, 1]], below))
        return Spectrum(edges, *shares)

    def _for_each(self, title: str, function: Callable[[Fit], Result]) -> list[Result]:
        assert isinstance(self.source, Pool)
        task, recordings = partial(_on_recording, function, self._spec), self.source.recordings
        progress = Progress(title, self._verbose)
        return list(
            run_tasks(task, recordings.items(), len(recordings), self.source.n_jobs, progress, 4)
        )


def _on_recording(
    function: Callable[[Fit], Result], spec: Spec, item: tuple[str, Signals]
) -> Result:
    with naming(item[0]):
        return function(Fit(item[1], spec))


def mean_model(parts: Sequence[Part], weights: Floats | Ints) -> tuple[Model, Floats | None]:
    """The weighted mean of some recordings' models, and of their penalties."""
    if len(parts) == 1:
        return parts[0].estimate.model, parts[0].penalty
    shares = weights / weights.sum()
    model = weighted_sum([part.estimate.model for part in parts], shares)
    if parts[0].penalty is None:
        return model, None
    return model, shares @ np.array([part.penalty for part in parts])
