"""An iterate on a mesh: its control at points, and its fields as Firedrake functions."""

from functools import cached_property

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from bregman_hpc.api.problem import Problem
from bregman_hpc.errors import InputError, point_text
from bregman_hpc.method.iterate import Iterate
from bregman_hpc.method.scales import Scales
from bregman_hpc.method.subproblem import Point
from bregman_hpc.model.control.space import ControlSpace, Piece, distance
from bregman_hpc.model.discretisation import Discretisation


class Control:
    """u = P(λ), which has kinks inside cells and so is no finite element function, or its average with a smoothness."""

    def __init__(self, space: ControlSpace, q: np.ndarray, gamma: float) -> None:
        self.space, self._q, self._gamma = space, q, gamma

    @cached_property
    def pieces(self) -> list[Piece]:
        return self.space.pieces(self._q, self._gamma)

    def at(self, points: ArrayLike) -> np.ndarray:
        """The exact values at points.

        Args:
            points: One to a row. Every rank passes the same points and gets all the values.
        """
        dimension, places = self.space.dimension, np.array(points, dtype=float)
        if places.size % dimension or (places.ndim > 1 and places.shape[-1] != dimension):
            raise InputError(f"points must have {dimension} coordinates each, not the shape {places.shape}.")
        places = places.reshape(-1, dimension)
        if not np.isfinite(places).all():
            raise InputError("points must have finite coordinates.")
        values = self.space.at(self.pieces, places)
        if np.isnan(values).any():
            place = point_text(places[np.argwhere(np.isnan(values))[0, 0]])
            raise InputError(f"the point {place} lies outside the part where the control acts.")
        return values

    def distance(self, other: "Control") -> float:
        """The exact L² distance.

        Args:
            other: Another control of the same problem.
        """
        if other.space.layers[0].patch is not self.space.layers[0].patch:
            raise InputError("the two controls belong to different problems.")
        return distance(self.pieces, other.pieces)

    def interpolate(self) -> fd.Function:
        """The P1 function with u's values at the vertices, and 0 where no control acts."""
        layer, projection, values = self.pieces[-1]
        return layer.domain.view.function(projection.nodal(values)[0], "control")


class Step(Iterate):
    """The iterate u_k = P(λ_k). The counts and `seconds` are those of this step alone.

    In parallel, any rank may read the numbers alone, except for `state_error` and `integrals`.
    """

    model: Discretisation

    def __init__(
        self, problem: Problem, scales: Scales, k: int, alpha: float, gamma: float, q: np.ndarray, solved: Point | None
    ) -> None:
        super().__init__(problem.model, scales, k, alpha, gamma, q, solved)
        self.problem, self.control = problem, Control(problem.model.penalty, q, gamma)

    @cached_property
    def state_values(self) -> np.ndarray:
        return self.model.state(self.q, self.gamma, self.point.y)

    @cached_property
    def state_error(self) -> float | None:
        """‖y_k − y†‖, if the problem has an exact state."""
        return None if self.model.exact_state is None else self.model.state_error(self.state_values)

    @cached_property
    def integrals(self) -> dict[str, float]:
        """∫u under "total", and the integral of u times each of the problem's `integrals`."""
        return self.model.integrals.of(self.control.pieces)

    @property
    def multiplier(self) -> fd.Function:
        """λ_k."""
        return self._on_control(self.q, "lambda")

    @property
    def state(self) -> fd.Function:
        """y_k, at the last time."""
        return self.model.domain.view.function(self.state_values, "state")

    @property
    def adjoint(self) -> fd.Function:
        """p_k = S*(y_k − z)."""
        return self._on_control(self.point.p, "adjoint")

    def _on_control(self, x: np.ndarray, name: str) -> fd.Function:
        control = self.model.penalty
        return control.layers[-1].domain.view.function(control.split(x)[-1], name)
