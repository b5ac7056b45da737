"""One iterate of the Bregman method."""

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from bregman_hpc.errors import InputError, point_text
from bregman_hpc.method.subproblem import Point
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.model.problem import Problem


class Control:
    """u = P(λ), which has kinks inside cells and so is no finite element function."""

    def __init__(self, discrete: Discretisation, q: np.ndarray) -> None:
        self._discrete, self._q = discrete, q

    def at(self, points: ArrayLike) -> np.ndarray:
        """The exact values at points, one to a row. Every rank passes the same points and gets all the values."""
        domain, projection = self._discrete.domain, self._discrete.projection
        places = np.array(points, dtype=float)
        if places.size % domain.dimension or (places.ndim > 1 and places.shape[-1] != domain.dimension):
            raise InputError(f"points must have {domain.dimension} coordinates each, not the shape {places.shape}.")
        places = places.reshape(-1, domain.dimension)
        values = projection.sample(self._q, places)[0]
        for place in places[np.isnan(values)][:1]:
            raise InputError(f"the point {point_text(place)} lies outside the part where the control acts.")
        return values

    def distance(self, other: "Control") -> float:
        """The exact L² distance to another control of the same problem."""
        if other._discrete.projection is not self._discrete.projection:
            raise InputError("the two controls belong to different problems.")
        return self._discrete.projection.compare(self._q, other._q).distance

    def interpolate(self) -> fd.Function:
        """The P1 function with u's values at the vertices, and 0 where no control acts."""
        return self._discrete.vertices.function(self._discrete.projection.nodal(self._q)[0], "control")


class Step:
    """The iterate u_k = P(λ_k). The counts and `seconds` are those of this step alone.

    In parallel, any rank may read the numbers alone, except for `state_error`.
    """

    def __init__(
        self, problem: Problem, k: int, alpha: float, gamma: float, q: np.ndarray, solved: Point | None = None
    ) -> None:
        self.problem, self._discrete, self._q, self._solved = problem, problem._discrete, q, solved
        self.k, self.alpha, self.gamma = k, alpha, gamma
        self.control = Control(self._discrete, q)
        self.newton_steps = self.krylov_iterations = self.pde_solves = self.pde_iterations = 0
        self.seconds = 0.0

    @property
    def _point(self) -> Point:
        if self._solved is None:
            zeros = self._discrete.vertices.zeros
            self._solved = Point(self._q, *self._discrete.solve(self._q, zeros(), zeros()))
        return self._solved

    def _measured(self) -> "Step":
        """Work out the values that need all ranks, so that one rank can print them."""
        _ = self.misfit, self.error
        return self

    @cached_property
    def misfit(self) -> float:
        """‖y_k − z‖."""
        point = self._point
        return self._discrete.observed.norm(point.y - self._discrete.target) if point.misfit is None else point.misfit

    @cached_property
    def error(self) -> float | None:
        """‖u_k − u†‖, if the problem has an exact control."""
        return self._discrete.control_error(self._q)

    @cached_property
    def state_error(self) -> float | None:
        """‖y_k − y†‖, if the problem has an exact state."""
        return self._discrete.state_error(self._point.y)

    @property
    def multiplier(self) -> fd.Function:
        return self._discrete.vertices.function(self._q, "lambda")

    @property
    def state(self) -> fd.Function:
        return self._discrete.vertices.function(self._point.y, "state")

    @property
    def adjoint(self) -> fd.Function:
        return self._discrete.vertices.function(self._point.p, "adjoint")

    def __repr__(self) -> str:
        return f"Step(k={self.k}, alpha={self.alpha:g}, gamma={self.gamma:g})"


# Numbers, vertex arrays and further snapshots by name: all that is needed to go on from a step.
Snapshot = dict[str, Any]


def snapshot_of(step: Step) -> Snapshot:
    return {"k": step.k, "alpha": step.alpha, "gamma": step.gamma, "lambda": step._q}


def step_from(problem: Problem, snapshot: Snapshot) -> Step:
    q = snapshot["lambda"]
    solved = Point(q, snapshot["state"], snapshot["adjoint"], snapshot.get("misfit")) if "state" in snapshot else None
    return Step(problem, snapshot["k"], snapshot["alpha"], snapshot["gamma"], q, solved)
