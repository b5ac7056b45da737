"""Morozov's discrepancy principle."""

import numpy as np

from bregman_hpc.errors import BregmanError
from bregman_hpc.method.rules import Rule, Stop
from bregman_hpc.method.schedule import require
from bregman_hpc.method.step import Snapshot, Step
from bregman_hpc.model.problem import Problem

# The misfit has levelled off when a doubling of γ closes less than this share of its distance to the goal.
_LEVEL = 1e-5


class Discrepancy(Rule):
    """Stops at the first step whose misfit is at most factor·δ. Raises BregmanError if none can be."""

    def __init__(self, delta: float, factor: float = 1.1) -> None:
        self._goal = require("delta", delta) * require("factor", factor)
        self._gamma, self._misfits = 0.0, list[float]()

    def __call__(self, step: Step) -> Stop | None:
        if step.misfit <= self._goal:
            return Stop("discrepancy", step)
        if step.k == 0:
            self._gamma, self._misfits = 0.0, []
        elif step.gamma >= 2 * self._gamma:
            misfits = [*self._misfits[-3:], step.misfit]
            drops = -np.diff(misfits)
            level = len(drops) == 3 and np.all(drops <= _LEVEL * (step.misfit - self._goal)) and drops[2] <= drops[0]
            if level or _least_misfit(step) > max(self._goal, 0.99 * step.misfit):
                raise BregmanError(
                    f"The target is not reachable: the misfit levels off near {step.misfit:.4g}, above the "
                    f"{self._goal:.4g} that the discrepancy principle needs. Use the balance rule (--rule balance), "
                    "or check delta."
                )
            self._gamma, self._misfits = step.gamma, misfits
        return None

    def _snapshot(self) -> Snapshot:
        return {"gamma": self._gamma, "misfits": self._misfits}

    def _restore(self, problem: Problem, snapshot: Snapshot) -> None:
        self._gamma, self._misfits = snapshot["gamma"], snapshot["misfits"]


def _least_misfit(step: Step) -> float:
    """No control gets below this: ½ misfit² is convex, so it lies above its tangent. 0 if a bound is missing."""
    projection, vertices, p = step._discrete.projection, step._discrete.vertices, step._point.p
    descent = vertices.dot(p, projection.load(-1e100 * p) - projection.load(step._q))
    return max(step.misfit**2 + 2 * descent, 0) ** 0.5
