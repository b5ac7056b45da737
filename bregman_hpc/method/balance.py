"""The twin-run rule: stop where the error that noise causes overtakes the progress."""

import math

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.method.iteration import Bregman
from bregman_hpc.method.rules import Rule, Stop
from bregman_hpc.method.schedule import require
from bregman_hpc.method.step import Snapshot, Step, snapshot_of, step_from
from bregman_hpc.model.problem import Problem

# Chosen on other seeds than those that docs/stopping-rules.md reports. Values from 1.4 to 2 do about as well.
_RATIO = 1.8
_TWIN_TOLERANCE = 1e-5


class Balance(Rule):
    """A heuristic that needs only δ, and doubles the work. It chooses an earlier step than the one that it stops at.

    A twin iteration runs on the target plus fresh noise of size δ, and its distance estimates the noise error.
    Each time γ has doubled, that is weighed against how far the control has moved since the last time.
    """

    def __init__(self, delta: float, seed: int = 0) -> None:
        self._delta, self._seed = require("delta", delta), seed
        self._twin: Bregman | None = None
        self._mark: Step | None = None

    def __call__(self, step: Step) -> Stop | None:
        twin, mark = self._follow(step), self._mark
        if step.k == 0 or (mark and step.gamma < 1.999 * mark.gamma):
            return None
        if mark:
            progress = step.control.distance(mark.control) / math.log2(step.gamma / mark.gamma)
            if step.control.distance(twin.control) > _RATIO * progress:
                return Stop("balance", mark)
        self._mark = step
        return None

    def _follow(self, step: Step) -> Step:
        """The twin's step of the same k."""
        if self._twin is None or step.k < self._twin.step.k:
            self._twin, self._mark = self._new_twin(step.problem), None
        if step.k == self._twin.step.k + 1:
            self._twin.alpha = lambda k: step.alpha
            next(self._twin)
        if step.k != self._twin.step.k:
            raise InputError(f"The balance rule must see every step, but step {step.k} follows {self._twin.step.k}.")
        return self._twin.step

    def _new_twin(self, problem: Problem) -> Bregman:
        return Bregman(problem._perturbed(self._delta, self._seed, stream=1), tolerance=_TWIN_TOLERANCE)

    def _snapshot(self) -> Snapshot:
        assert self._twin
        twin = snapshot_of(self._twin.step)
        twin["lambda"] = twin["lambda"].astype(np.float32)  # more digits than its tolerance, in half the room
        return {"twin": twin} | ({"mark": snapshot_of(self._mark)} if self._mark else {})

    def _restore(self, problem: Problem, snapshot: Snapshot) -> None:
        self._twin = self._new_twin(problem)
        self._twin._restore(snapshot["twin"])
        self._mark = step_from(problem, snapshot["mark"]) if "mark" in snapshot else None
