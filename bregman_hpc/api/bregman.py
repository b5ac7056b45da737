"""The iteration on a Problem."""

import logging

import numpy as np

from bregman_hpc.api.problem import Problem
from bregman_hpc.api.step import Step
from bregman_hpc.method.iteration import Iteration
from bregman_hpc.method.schedule import DEFAULT_TOLERANCE, Alpha
from bregman_hpc.method.subproblem import Point
from bregman_hpc.parallel import tell
from bregman_hpc.trust.choice import choose, is_open


class Steps(Iteration[Step]):
    """It solves nothing until it is asked to, so that a driver can interrupt all of the work."""

    def __init__(
        self, problem: Problem, alpha: Alpha = 1.0, *, solver: str = "newton", tolerance: float = DEFAULT_TOLERANCE
    ) -> None:
        self.problem = problem
        problem.model.require_adjoint()
        super().__init__(problem.model, alpha, solver, tolerance)

    def make_step(self, k: int, alpha: float, gamma: float, q: np.ndarray, solved: Point | None) -> Step:
        return Step(self.problem, self.scales, k, alpha, gamma, q, solved)


class Bregman(Steps):
    """An endless iterator over the steps k = 1, 2, … `step` is the latest one, and at first step 0.

    Args:
        problem: What to solve. If it leaves its smoothness or its outliers to the data, they are chosen first, and
            the attribute `problem` is the result.
        alpha: "auto", a number, a sequence whose last entry repeats, or a function of k. "auto" starts at ‖S‖² and
            halves, which suits any units.
        solver: "newton". For a slow check, "plain" leaves out its shortcuts, and "gradient" takes projected gradients.
        tolerance: The accuracy of each step's control, relative to its norm.
    """

    def __init__(
        self, problem: Problem, alpha: Alpha = 1.0, *, solver: str = "newton", tolerance: float = DEFAULT_TOLERANCE
    ) -> None:
        if is_open(problem.recipe):
            choice = choose(problem.recipe, problem.model, problem.model.observation.known_noise)
            problem = Problem.of(*choice.applied(problem.recipe, problem.model))
            for doubt in choice.doubts:
                tell(problem.model.domain.comm, doubt, logging.WARNING)
        super().__init__(problem, alpha, solver=solver, tolerance=tolerance)
        self.step.measured()  # so that one rank may read its numbers alone
