"""The share of the noise that a step has fitted: its degrees of freedom, over the number of readings."""

from functools import cached_property

import numpy as np

from bregman_hpc.interfaces import Model
from bregman_hpc.method.iterate import Iterate, Snapshot
from bregman_hpc.method.linearised import Linearised

# More probes give a steadier estimate, and each costs a Newton system for every step.
_PROBES, _UNBOUNDED_PROBES = 4, 1
_FIRST_STREAM, _TOLERANCE = 100, 3e-3
# The probes leave the coarser model once it resolves less than this share of their change.
_RESOLVED = 0.7


class Freedom:
    """From the spectrum of S χ S*, if the forward map offers it. Otherwise from probes.

    A probe is a sample of noise, and the iteration's derivative in its direction. Probes run on the coarser model
    for as long as that resolves them. Unless it is `bounded`, it counts as if no bound were active.
    """

    def __init__(self, step: Iterate, seed: int, bounded: bool = True) -> None:
        self._is_bounded, self._probes = bounded, _PROBES if bounded else _UNBOUNDED_PROBES
        self._fine, self._scales, self._seed = step.model, step.scales, seed
        self._gamma, self._derivatives, self._share = 0.0, list[np.ndarray](), 0.0
        self._move_to(step.model.coarser.model if step.model.coarser else step.model)

    @cached_property
    def eigenvalues(self) -> np.ndarray | None:
        """Of S S*, if the forward map offers them."""
        spectrum = self._fine.forward.spectrum(self._fine.penalty.whole_mass())
        return spectrum[0] if spectrum else None

    def __call__(self, step: Iterate) -> float:
        if step.gamma == self._gamma:  # a run that was interrupted after these probes shows the step again
            return self._share
        coarser = self._fine.coarser if self._level is not self._fine else None
        q, penalty = coarser.restrict(step.q) if coarser else step.q, self._level.penalty
        mass = penalty.prox(step.gamma).inactive_mass(q) if self._is_bounded else penalty.whole_mass()
        if spectrum := self._level.forward.spectrum(mass):
            return float(-np.expm1(-step.gamma * spectrum[0]).sum() / len(spectrum[1]))
        alpha, before = 1 / (step.gamma - self._gamma), self._derivatives or [penalty.space.zeros()] * self._probes
        pulls = self._pulls(coarser is not None)
        after = [
            self._system.solve(mass, alpha, d + pull / alpha, _TOLERANCE).q
            for d, pull in zip(before, pulls, strict=True)
        ]
        share = np.mean([penalty.space.dot(mass @ d, pull) for d, pull in zip(after, pulls, strict=True)])
        if coarser and self._is_bounded and penalty.resolution(q, after[0] - before[0], step.gamma) < _RESOLVED:
            after = list(map(coarser.prolong, after))
            self._move_to(self._fine)
        self._gamma, self._derivatives, self._share = step.gamma, after, float(np.clip(share, 0, 1))
        return self._share

    def snapshot(self) -> Snapshot:
        stored = {str(i): self._level.penalty.space.stored(d) for i, d in enumerate(self._derivatives)}
        return {
            "gamma": self._gamma,
            "share": self._share,
            "derivatives": stored,
            "coarse": self._level is not self._fine,
        }

    def restore(self, snapshot: Snapshot) -> None:
        coarse = self._fine.coarser.model if self._fine.coarser and snapshot["coarse"] else self._fine
        self._move_to(coarse)
        self._gamma, self._share = snapshot["gamma"], snapshot.get("share", 0.0)
        self._derivatives = list(map(coarse.penalty.space.restored, snapshot["derivatives"].values()))

    def _move_to(self, level: Model) -> None:
        self._level, self._system, self._known = level, Linearised(level, self._scales), list[np.ndarray]()

    def _pulls(self, coarse: bool) -> list[np.ndarray]:
        """S* of each probe's noise."""
        for stream in range(_FIRST_STREAM + len(self._known), _FIRST_STREAM + self._probes):
            noise = self._fine.noise(self._seed, stream)
            if coarse and self._fine.coarser:
                noise = self._fine.coarser.restrict_data(noise)
            self._known.append(self._level.forward.adjoint(self._level.observation.weigh(noise), None, 1e-9))
        return self._known
