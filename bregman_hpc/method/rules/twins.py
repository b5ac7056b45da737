"""Iterations on the data plus fresh noise, whose distance from the one without it estimates the noise's effect."""

import math

import numpy as np

from bregman_hpc.interfaces import Model
from bregman_hpc.method.iterate import Iterate, Snapshot
from bregman_hpc.method.iteration import Iteration

# A twin's distance is needed to a few percent only, so its steps are loose.
_TOLERANCE = 1e-3


class Twins:
    """With `coarse`, they run on the model's coarser version, beside a `base` iteration on the data alone."""

    def __init__(self, model: Model, delta: float, seed: int, count: int, coarse: bool) -> None:
        self._fine, self._settings = model, (delta, seed, count)
        noises = (delta * model.noise(seed, stream) for stream in range(1, count + 1))
        if coarse and model.coarser:
            level, noises = model.coarse, (model.coarser.restrict_data(noise) for noise in noises)
        else:
            level = model
        self._runs: list[Iteration] = [Iteration(level.shifted(noise), tolerance=_TOLERANCE) for noise in noises]
        self.base: Iteration | None = None if level is model else Iteration(level, tolerance=_TOLERANCE)

    def follow(self, step: Iterate) -> None:
        for run in self._all():
            if run.step.k < step.k:
                run.advance(step.alpha)

    def spread(self, step: Iterate) -> float:
        centre = self.base.step if self.base else step
        return math.sqrt(np.mean([centre.distance(run.step) ** 2 for run in self._runs]))

    def refined(self, step: Iterate) -> "Twins":
        """On the fine level, where each starts as far from this step as it now is from the base."""
        assert self.base and self._fine.coarser
        delta, seed, _ = self._settings
        twins = Twins(self._fine, delta, seed, 1, coarse=False)
        shift = self._fine.coarser.prolong(self._runs[0].step.q - self.base.step.q)
        twins.restore({"twin": step.snapshot() | {"lambda": step.q + shift}})
        return twins

    def snapshot(self) -> Snapshot:
        names = ["twin", *(f"twin-{i}" for i in range(2, len(self._runs) + 1)), "base"]
        return {name: run.step.snapshot() for name, run in zip(names, self._all(), strict=False)}

    def restore(self, snapshot: Snapshot) -> None:
        for run, stored in zip(self._all(), snapshot.values(), strict=True):
            run.restore(stored)

    def _all(self) -> list[Iteration]:
        return [*self._runs, self.base] if self.base else self._runs
