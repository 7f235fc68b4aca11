"""A model of one recording, and what chance alone would make of it."""

from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from typing import NamedTuple

import numpy as np

from mne_mip._utils.types import Floats, Ints
from mne_mip.information.estimator import Estimate, Estimator, Spec, refuse_flat
from mne_mip.recording.signals import Signals

_CHANCE_WORK = 2.5e7
_MOST_ROTATIONS = 16
_ORDERS_WORK = 2e6


def estimator_class(model: str) -> type[Estimator]:
    return import_module(f"mne_mip.information.{model}").ESTIMATOR


class Chance(NamedTuple):
    """What a partition would lose if its groups were independent."""

    loss: float = np.nan
    by_band: Floats | None = None


class Fit:
    """A recording, prepared for one model. What is costly is computed when first asked for."""

    def __init__(self, signals: Signals, spec: Spec) -> None:
        if spec.lag:
            signals.samples(f"lag={spec.lag}")
        if signals.has_samples:
            refuse_flat(signals.channels, signals.is_flat(signals.moments))
        self.signals, self.estimator = signals, estimator_class(spec.model)(spec, signals)
        self.prepared = self.estimator.prepare(signals)
        self.frames = self.estimator.frames(self.prepared)

    @cached_property
    def estimate(self) -> Estimate:
        return self.estimator.fit_whole(self.frames)

    @property
    def covariance(self) -> Floats:
        """That of the model, or else that of the samples; in the data's units if it has those."""
        own = self.estimate.covariance
        if own is None:
            return self.signals.covariance()
        if self.estimator.spec.uses("prewhitened"):
            scale = np.sqrt(self.signals.moments.variance / own.diagonal())
            return own * np.outer(scale, scale)
        return own

    def chance(self, labels: Ints, work: float = _CHANCE_WORK) -> Chance:
        """Rotate the groups against each other in time, and measure the loss again."""
        if not self.signals.has_samples:
            return Chance()
        losses = [
            [term.loss(labels) for term in estimate.terms or [estimate.model]]
            for estimate in self._rotations(labels, work)
        ]
        by_band = np.mean(losses, axis=0)
        return Chance(float(by_band.sum()), by_band)

    @cached_property
    def penalty(self) -> Floats:
        """For each size, twice what so many independent channels would seem to share.

        The bias counts once, and once more as in Akaike's criterion. The chain rule gives what
        each further channel adds, and that can only grow, so the table is convex.

        Shrinkage shields channels that repeat each other from some of their chance. The table is
        lowered by the factor that holds for one independent channel beside the rest.
        """
        self.signals.samples("objective='corrected'")
        n, rng, steps = len(self.signals.channels), np.random.default_rng(0), []
        for estimate in self._rotations(np.arange(n), _CHANCE_WORK / 2):
            entropy, shield = estimate.entropy, min(self.estimate.exposure / estimate.exposure, 1)
            for _ in range(int(np.clip(_ORDERS_WORK / entropy.cost, 2, 8))):
                order = rng.permutation(n)
                steps.append(shield * (entropy.marginals[order] - entropy.chain(order)))
        return 2 * np.r_[0, np.sort(np.mean(steps, axis=0).clip(min=0)).cumsum()]

    def _rotations(self, labels: Ints, work: float) -> Iterator[Estimate]:
        """Fit surrogates whose groups lie far apart in time. The seed is fixed."""
        estimator, k, rng = (
            self.estimator.for_surrogates(),
            labels.max() + 1,
            np.random.default_rng(0),
        )
        for _ in range(int(np.clip(work / estimator.work(self.frames), 1, _MOST_ROTATIONS))):
            turns = ((rng.permutation(k) + rng.uniform(0, 0.7, k)) / k)[labels]
            yield estimator.fit(
                estimator.rotated(chunk, turns) for chunk in self.frames.scattered()
            )
