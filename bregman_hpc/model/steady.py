"""The forward map of a steady equation."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from bregman_hpc.errors import InputError
from bregman_hpc.interfaces import Meter, Preconditioner
from bregman_hpc.matrices import product
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model.sensors import SensorObservation
from bregman_hpc.model.state_map import EXACT, StateMap, StateObservation, state_tolerance
from bregman_hpc.parallel import total
from bregman_hpc.pde.correction import coarse_correction
from bregman_hpc.pde.equation import Equation
from bregman_hpc.pde.solver import PDESolver


class Steady(StateMap):
    """S is K⁻¹, followed by the sensors if there are some."""

    def __init__(self, equation: Equation, controlled: Patch, observation: StateObservation) -> None:
        if equation.varies:
            raise InputError("the source or a boundary value depends on t, but the problem is steady.", "time")
        self.meter, self._controlled, self._observation = Meter(), controlled, observation
        self._sensors = observation if isinstance(observation, SensorObservation) else None
        self._known: tuple[np.ndarray, np.ndarray] | None = _known_terms(equation)
        self._last: np.ndarray | None = None
        self.solver = PDESolver(equation.domain, equation.matrix, equation.is_fixed, equation.symmetric, self.meter)

    @cached_property
    def _uncontrolled(self) -> np.ndarray:
        assert self._known
        lift, load = self._known
        if self.solver.domain.comm.allreduce(int(load.any())):
            first = self.solver.solve(load.copy(), None, 10 * EXACT, 0)
            # An interval's matrix is so badly conditioned that a second pass gains digits.
            lift += self.solver.solve(load.copy(), first, 1e-4, 0) if self.solver.domain.dimension == 1 else first
        self._known = None
        return lift

    @cached_property
    def offset(self) -> np.ndarray:
        return self._observed(self._uncontrolled)

    def apply(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        if self._sensors is None or guess is None:
            return self._observed(self.solver.solve(load, guess, rtol, state_tolerance(self._sensors, atol)))
        # Readings are no guess of the state, but the last one is.
        self._last = self.solver.solve(load, self._last, rtol, state_tolerance(self._sensors, atol))
        return self._observed(self._last)

    def adjoint(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        return self.solver.solve(self._sensors.load(0, load) if self._sensors else load, guess, rtol, atol, True)

    def state(self, load: np.ndarray) -> np.ndarray:
        return self._uncontrolled + self.solver.solve(load, None, EXACT, 0)

    def preconditioner(self) -> Preconditioner | None:
        return coarse_correction(self.solver, self._controlled, self._observation.local_matrices)

    def _observed(self, state: np.ndarray) -> np.ndarray:
        if self._sensors is None:
            return state
        readings = self._sensors.space.zeros()
        self._sensors.record(0, state, readings)
        return self._sensors.gathered(readings)


def _known_terms(equation: Equation) -> tuple[np.ndarray, np.ndarray]:
    """A function with the boundary values, and the load of what the uncontrolled state adds to that.

    Elsewhere the function has the state's rough level, so that the solve is for the variation alone.
    """
    vertices, fixed, sink = equation.domain.vertices, equation.is_fixed, equation.sink
    lift, load, own = equation.boundary_values(), equation.load(), slice(vertices.owned)
    count, values, inflow = total(vertices.comm, fixed[own].sum(), lift[own].sum(), load.sum())
    absorbed = total(vertices.comm, _absorption(equation.matrix) if sink is None else sink.sum())[0]
    if not (count or absorbed):
        raise InputError(
            "this is a pure Neumann problem with no reaction, so the state is fixed only up to a constant. "
            "Add a dirichlet or robin part, or a reaction > 0.",
            "dirichlet",
        )
    level = 0.0 if sink is None else values / count if count else inflow / absorbed
    load[own] -= product(equation.matrix, (lift - level) * fixed)
    if sink is not None:
        load -= level * sink
    load[fixed] = 0
    return np.where(fixed, lift, level), load


def _absorption(matrix: PETSc.Mat) -> int:
    """The rows whose sums are more than rounding."""
    sums = product(matrix, np.ones(matrix.local_size[0]))
    return int((np.abs(sums) > 1e-14 * np.abs(matrix.getDiagonal().array)).sum())
