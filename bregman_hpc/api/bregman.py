"""The iteration on a Problem."""

import numpy as np

from bregman_hpc.api.problem import Problem
from bregman_hpc.api.step import Step
from bregman_hpc.method.iteration import Iteration
from bregman_hpc.method.schedule import DEFAULT_TOLERANCE, Alpha
from bregman_hpc.method.subproblem import Point


class Steps(Iteration[Step]):
    """It solves nothing until it is asked to, so that a driver can interrupt all of the work."""

    def __init__(
        self, problem: Problem, alpha: Alpha = 1.0, *, solver: str = "newton", tolerance: float = DEFAULT_TOLERANCE
    ) -> None:
        self.problem = problem
        super().__init__(problem.model, alpha, solver, tolerance)

    def make_step(self, k: int, alpha: float, gamma: float, q: np.ndarray, solved: Point | None) -> Step:
        return Step(self.problem, self.scales, k, alpha, gamma, q, solved)


class Bregman(Steps):
    """An endless iterator over the steps k = 1, 2, … `step` is the latest one, and at first step 0.

    Args:
        problem: What to solve.
        alpha: "auto", a number, a sequence whose last entry repeats, or a function of k. "auto" starts at ‖S‖² and
            halves, which suits any units.
        solver: "newton", or "gradient" for the slow projected gradient method.
        tolerance: The accuracy of each step's control, relative to its norm.
    """

    def __init__(
        self, problem: Problem, alpha: Alpha = 1.0, *, solver: str = "newton", tolerance: float = DEFAULT_TOLERANCE
    ) -> None:
        super().__init__(problem, alpha, solver=solver, tolerance=tolerance)
        self.step.measured()  # so that one rank may read its numbers alone
