"""Morozov's discrepancy principle."""

import math

import numpy as np

from bregman_hpc.errors import BregmanError
from bregman_hpc.method.iterate import Iterate, Snapshot
from bregman_hpc.method.iteration import Iteration
from bregman_hpc.method.rules.base import DOUBLED, PATIENCE, Builtin, Stop
from bregman_hpc.method.schedule import require

# The misfit has levelled off when a doubling of γ closes less than this share of its distance to the goal.
_LEVEL = 1e-5


class Discrepancy(Builtin):
    """Stops at the first step whose misfit is at most factor·δ. Raises BregmanError if none can be.

    Args:
        delta: The norm of the noise.
        factor: At least 1. A larger one stops earlier.
    """

    def __init__(self, delta: float, factor: float = 1.1) -> None:
        self._goal = require("delta", delta) * require("factor", factor)
        self._gamma, self._misfits, self._latest = 0.0, list[float](), math.nan

    def __call__(self, step: Iterate) -> Stop | None:
        self._latest = step.misfit
        if step.misfit <= self._goal:
            return Stop("discrepancy", step)
        if step.k == 0:
            self._gamma, self._misfits = 0.0, []
        elif step.gamma >= DOUBLED * self._gamma or step.is_at_limit:
            misfits = [*self._misfits[-3:], step.misfit]
            drops = -np.diff(misfits)
            is_level = len(drops) == 3 and drops.max() <= _LEVEL * (step.misfit - self._goal) and drops[2] <= drops[0]
            has_begun = step.reach > (1 if step.scales.inactive else PATIENCE)
            if (is_level and has_begun) or step.is_at_limit or _least(step) > max(self._goal, 0.99 * step.misfit):
                raise BregmanError(
                    f"The target is not reachable: the misfit levels off near {step.misfit:.4g}, above the "
                    f"{self._goal:.4g} that the discrepancy principle needs. Use the balance rule (--rule balance), "
                    "or check delta."
                )
            self._gamma, self._misfits = step.gamma, misfits
        return None

    def nearness(self) -> str:
        return f"{self._latest / self._goal:.3g} times the misfit to stop at"

    def snapshot(self) -> Snapshot:
        return {"gamma": self._gamma, "misfits": self._misfits}

    def restore(self, iteration: Iteration, snapshot: Snapshot) -> None:
        self._gamma, self._misfits = snapshot["gamma"], snapshot["misfits"]


def _least(step: Iterate) -> float:
    """No control has a smaller misfit: ½ misfit² is convex, so it lies above its tangent. 0 if a bound is missing."""
    space, p = step.model.penalty.space, step.point.p
    steepest = p * (-1e30 * (space.rms(step.q) or 1e30) / (space.rms(p) or 1))
    descent = space.dot(step.prox.load(steepest) - step.prox.load(step.q), p)
    return math.sqrt(max(step.misfit**2 + 2 * descent, 0))
