"""The iteration on a Problem."""

import numpy as np

from bregman_hpc.api.problem import Problem
from bregman_hpc.api.step import Step
from bregman_hpc.method.iteration import Iteration
from bregman_hpc.method.schedule import DEFAULT_TOLERANCE, Alpha
from bregman_hpc.method.subproblem import Point


class Bregman(Iteration[Step]):
    """An endless iterator over the steps k = 1, 2, … `step` is the latest one, and at first step 0.

    `alpha` is "auto", a number, a sequence whose last entry repeats, or a function of k. Each subproblem is solved by
    "newton" or "gradient" until u_k is known to `tolerance`, relative to its norm.
    """

    def __init__(
        self, problem: Problem, alpha: Alpha = 1.0, *, solver: str = "newton", tolerance: float = DEFAULT_TOLERANCE
    ) -> None:
        self.problem = problem
        super().__init__(problem.model, alpha, solver, tolerance)

    def make_step(self, k: int, alpha: float, gamma: float, q: np.ndarray, solved: Point | None) -> Step:
        return Step(self.problem, self.scales, k, alpha, gamma, q, solved)
