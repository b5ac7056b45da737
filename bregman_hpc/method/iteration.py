"""The Bregman iteration: λ_k = λ_{k−1} − p(u_k)/α_k, with u_k = P(λ_k)."""

import math
import time
from dataclasses import asdict

import numpy as np
from firedrake.petsc import PETSc

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.method.gradient import projected_gradient
from bregman_hpc.method.newton import Newton
from bregman_hpc.method.predictor import Predictor
from bregman_hpc.method.schedule import DEFAULT_TOLERANCE, SOLVERS, Alpha, as_schedule, require
from bregman_hpc.method.step import Snapshot, Step, snapshot_of, step_from
from bregman_hpc.method.subproblem import Effort, Point, Scales, Subproblem
from bregman_hpc.model.problem import Problem


class Bregman:
    """An endless iterator over the steps k = 1, 2, … `step` is the latest one, and at first step 0.

    `alpha` is a number, a sequence whose last entry repeats, or a function of k. Each subproblem is solved by
    "newton" or "gradient" until u_k is known to `tolerance`, relative to its norm.
    """

    def __init__(
        self, problem: Problem, alpha: Alpha = 1.0, *, solver: str = "newton", tolerance: float = DEFAULT_TOLERANCE
    ) -> None:
        if solver not in SOLVERS:
            raise InputError(f"solver cannot be {solver!r}. {suggestion(solver, SOLVERS)}")
        self.problem, self.alpha = problem, as_schedule(alpha)
        self._solver, self._tolerance = solver, require("tolerance", tolerance)
        self._discrete = discrete = problem._discrete
        self._newton = Newton(discrete)
        self._predictor = Predictor(len(discrete.target))
        self._scales: Scales | None = None
        self.step = Step(problem, 0, math.inf, 0.0, discrete.vertices.zeros())

    def __iter__(self) -> "Bregman":
        return self

    @PETSc.Log.EventDecorator("BregmanStep")
    def __next__(self) -> Step:
        last, pde, effort = self.step, self._discrete.equation.solver, Effort()
        start, solves, cycles = time.perf_counter(), pde.solves, pde.cycles
        alpha = self.alpha(last.k + 1)
        gamma = last.gamma + 1 / alpha
        self._scales = self._scales or Scales.of(self._discrete)

        point = self._solve(Subproblem(self._discrete, last._q, alpha, self._tolerance, self._scales, effort), gamma)
        self._predictor.add(gamma, point.y, point.p)

        self.step = step = Step(self.problem, last.k + 1, alpha, gamma, point.q, point)._measured()
        step.newton_steps, step.krylov_iterations = effort.newton_steps, effort.krylov_iterations
        step.pde_solves, step.pde_iterations = pde.solves - solves, pde.cycles - cycles
        step.seconds = time.perf_counter() - start
        return step

    def _solve(self, subproblem: Subproblem, gamma: float) -> Point:
        if len(self._predictor):
            guess = subproblem.point(*self._predictor(gamma))
        else:  # y = z and p = 0 belong together, and give q = λ
            guess = subproblem.point(self._discrete.target, self._discrete.vertices.zeros())
        if self._solver == "gradient":
            return projected_gradient(subproblem, guess)
        solved_at = 1 / self.step.gamma if len(self._predictor) else math.inf
        return self._newton(subproblem, self._newton.approach(subproblem, guess, solved_at))

    def _snapshot(self) -> Snapshot:
        snapshot, past = snapshot_of(self.step), self._predictor.past()
        if past:
            _, y, p = past[0]
            snapshot |= {"state": y, "adjoint": p, "misfit": self.step.misfit}
            # Earlier steps only serve as guesses, and their differences from this one need few digits.
            snapshot["earlier"] = {
                str(age): {"gamma": gamma, "state": np.float32(old_y - y), "adjoint": np.float32(old_p - p)}
                for age, (gamma, old_y, old_p) in enumerate(past[1:], 1)
            }
        return snapshot | ({"scales": asdict(self._scales)} if self._scales else {})

    def _restore(self, snapshot: Snapshot) -> None:
        self.step = step_from(self.problem, snapshot)
        self._scales = Scales(**snapshot["scales"]) if "scales" in snapshot else None
        self._predictor = Predictor(len(self._discrete.target))
        if self.step.k:
            _, y, p, _ = self.step._point
            self._predictor.add(self.step.gamma, y, p)
            for old in snapshot.get("earlier", {}).values():
                self._predictor.add(old["gamma"], y + old["state"], p + old["adjoint"])
