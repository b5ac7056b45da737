"""Everything that the iteration needs to know about a problem, as arrays and operators."""

from dataclasses import dataclass, replace

import numpy as np

from bregman_hpc.cutcells.projection import Projection
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.fields import Field, LinearPart, linear_part, named
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.mesh.vertices import Vertices
from bregman_hpc.model.state_equation import StateEquation


@dataclass(frozen=True)
class Discretisation:
    domain: Domain
    equation: StateEquation
    projection: Projection
    observed: Patch
    target: np.ndarray
    exact_control: LinearPart | None
    exact_state: Field

    @property
    def vertices(self) -> Vertices:
        return self.domain.vertices

    def with_noise(self, delta: float, seed: int, stream: int) -> "Discretisation":
        """The same operators, with the target z + δ n/‖n‖."""
        noise = self.vertices.order.uniform(seed, stream)
        return replace(self, target=self.target + delta / self.observed.norm(noise) * noise)

    def solve(
        self, q: np.ndarray, y: np.ndarray, p: np.ndarray, y_error: float = 0.0, p_error: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The state, adjoint state and misfit of the control P(q). It overwrites the guesses y and p."""
        y = self.equation.state(self.projection.load(q, self.equation.load), y, 1e-12, y_error)
        residual = y - self.target
        load = self.observed.mass(residual)
        misfit = max(self.vertices.dot(residual, load), 0) ** 0.5
        return y, self.equation.adjoint(load, p, 1e-12, p_error), misfit

    def respond(self, load: np.ndarray, rtol: float) -> tuple[np.ndarray, np.ndarray]:
        """The changes of state and adjoint state that a change of load causes. It overwrites the load."""
        y = self.equation.response(load, rtol)
        return y, self.equation.adjoint(self.observed.mass(y), self.vertices.zeros(), rtol)

    def control_error(self, q: np.ndarray) -> float | None:
        return None if self.exact_control is None else self.projection.error(q, *self.exact_control)

    def state_error(self, y: np.ndarray) -> float | None:
        if self.exact_state is None:
            return None
        with named("exact_state"):
            exact = linear_part(self.domain, self.domain.cells, self.exact_state)
        return Projection.unbounded(self.domain.cells).error(y, *exact)
