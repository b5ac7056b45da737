"""The forward map of an equation in time: a sweep of implicit steps, and its exact transpose backwards."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from bregman_hpc.assembly.mass import local_mass
from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.fields.evaluation import Field, linear_part, named, vertex_values
from bregman_hpc.interfaces import Meter, Preconditioner
from bregman_hpc.matrices import product, summed
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model.final_state import FEWEST_STEPS, FEWEST_UNKNOWNS, FinalState
from bregman_hpc.model.sensors import SensorObservation
from bregman_hpc.model.state_map import EXACT, Adjoints, StateMap, StateObservation, state_tolerance
from bregman_hpc.parallel import total
from bregman_hpc.pde.correction import coarse_correction
from bregman_hpc.pde.equation import Equation
from bregman_hpc.pde.solver import PDESolver
from bregman_hpc.vectors import combination

# ∂y/∂t at step n is (a y_n − b y_{n−1} − c y_{n−2})/Δt, with these a, b and c. The first step is always Euler's.
_SCHEMES = {"backward-euler": (1.0, 1.0, 0.0), "bdf2": (1.5, 2.0, -0.5)}
# The weights that extrapolate one, two or three states, latest first.
_EXTRAPOLATION = {1: (1,), 2: (2, -1), 3: (3, -3, 1)}
_MOST_FAILURES = 3

Profile = float | Callable[[float], float]


@dataclass(frozen=True)
class Time:
    """The time steps of a Problem.

    Args:
        end: The last time. The first is 0.
        steps: The number of equal steps.
        initial: The state at t = 0, a field.
        scheme: "backward-euler", or "bdf2" for second order.
    """

    end: float
    steps: int
    initial: Field = 0.0
    scheme: str = "backward-euler"

    def __post_init__(self) -> None:
        if not (isinstance(self.end, Real) and 0 < self.end < math.inf):
            raise InputError(f"time: end must be a finite number > 0, not {self.end!r}.")
        if not (isinstance(self.steps, Integral) and self.steps >= 1):
            raise InputError(f"time: steps must be a whole number >= 1, not {self.steps!r}.")
        if self.scheme not in _SCHEMES:
            raise InputError(f"time: scheme cannot be {self.scheme!r}. {suggestion(self.scheme, _SCHEMES)}")


def instants(time: Time) -> np.ndarray:
    return np.linspace(0, time.end, time.steps + 1)


class Transient(StateMap):
    """The control is a source, times `profile`. Without a profile, its L² projection adds to the initial state."""

    is_costly = True

    def __init__(
        self,
        equation: Equation,
        controlled: Patch,
        observation: StateObservation,
        time: Time,
        capacity: Field,
        profile: Profile | None,
    ) -> None:
        self.meter, self._equation, self._time, domain = Meter(), equation, time, equation.domain
        self._controlled, self._observation, self._vertices = controlled, observation, domain.vertices
        self._sensors = observation if isinstance(observation, SensorObservation) else None
        with named("capacity"):
            values = linear_part(domain, domain.cells, capacity, sign="> 0").values
        self._capacity = local_mass(domain.cells, values * (time.steps / time.end))
        least = domain.comm.allreduce(values.mean(axis=-1).min(initial=math.inf), op=MPI.MIN)
        self._contrast = domain.comm.allreduce(values.max(initial=0), op=MPI.MAX) / least
        is_large = time.steps >= FEWEST_STEPS and domain.vertices.count >= FEWEST_UNKNOWNS
        self._is_projected, self._failures = is_large and equation.symmetric and not self._sensors, 0
        with named("initial"):
            self._initial = vertex_values(domain, domain.cells, time.initial, default=0.0)
        self._profile = None if profile is None else _strengths(profile, instants(time))
        # Faults show now, not in the first sweep. On a large mesh, its coarse level has tried every time already.
        is_tried = domain.coarse is not None or not equation.varies
        for t in instants(time)[1 : 2 if is_tried else None]:
            self._known = equation.boundary_values(t), equation.load(t)
        self._solvers: dict[float, PDESolver] = {}

    @cached_property
    def offset(self) -> np.ndarray:
        return self._observed(*self._uncontrolled)

    def apply(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        if self._is_projected:
            is_initial = self._profile is None
            source = self._stored([1], [self._equation.domain.cells.unmass(load)]) if is_initial else load
            if (state := self._projected(source, rtol, atol)) is not None:
                return state
        return self._observed(*self._response(load, rtol, state_tolerance(self._sensors, atol)))

    def state(self, load: np.ndarray) -> np.ndarray:
        return self._uncontrolled[0] + self._response(load, EXACT, 0)[0]

    def adjoint(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        if self._is_projected:
            is_initial = self._profile is None
            if (p := self._projected(load, rtol, atol / self._amplification if is_initial else atol)) is not None:
                return self._equation.domain.cells.unmass(self._stored([1], [p])) if is_initial else p
        return self._swept_back(load, rtol, atol)

    def _swept_back(self, load: np.ndarray, rtol: float, atol: float) -> np.ndarray:
        steps, profile, p = self._time.steps, self._profile, self._vertices.zeros()
        atol /= math.sqrt(steps) * (self._amplification if profile is None else np.abs(profile[1:]).sum())
        later: list[np.ndarray] = []

        def rhs(n: int) -> np.ndarray:
            stored = self._stored([self._weights(n + 1)[1], self._weights(n + 2)[2]], later)
            if self._sensors:
                return stored + self._sensors.load(n, load)
            return stored + load if n == steps else stored

        for n in range(steps, 0, -1):
            later = [self._solve(n, rhs(n), later[: steps - n - 1] or later, rtol, atol, True), *later[:2]]
            if profile is not None:
                p += profile[n] * later[0]
        return self._equation.domain.cells.unmass(rhs(0)) if profile is None else p

    def adjoints(self, wanted: np.ndarray, rtol: float) -> Iterator[Adjoints]:
        """One sweep serves all of a sensor's readings, since every step but the first is the same."""
        assert self._sensors
        steps, profile, is_euler = self._time.steps, self._profile, self._weights(1) == self._weights(2)
        for readings, weights, load in self._sensors.by_position():
            if not wanted[readings].any():
                continue
            table = np.zeros((len(readings), len(self._vertices.numbers)))
            later: list[np.ndarray] = []
            if profile is None:
                _add(table, weights[:, 0], load)
            for lag in range(np.flatnonzero(weights.any(axis=0))[-1]):
                rhs, at_first = self._stored(self._weights(2)[1:], later) if lag else load, weights[:, lag + 1]
                p = first = self._solve(2, rhs.copy(), later[: lag - 1] or later, rtol, 0, True)
                if at_first.any() and not is_euler:
                    first = self._solve(1, rhs, [p], rtol, 0, True)
                if profile is not None:
                    _add(table, at_first * profile[1], first)
                    _add(table, weights[:, lag + 2 :] @ profile[2 : steps + 1 - lag], p)
                else:
                    _add(table, at_first, self._stored([1], [first]))
                    if lag + 2 <= steps and not is_euler:
                        _add(table, weights[:, lag + 2], self._stored(self._weights(2)[2:], [p]))
                later = [p, *later[:2]]
            if profile is None:
                for row in table:
                    self.meter.pause()
                    row[:] = self._equation.domain.cells.unmass(row)
            yield readings, table

    def preconditioner(self) -> Preconditioner | None:
        """From a source to the final state, a mode of rate ω is multiplied by about g(end) / (ω + g(end)/∫g)."""
        profile = self._profile
        if self._sensors or profile is None or not 0 < 0.2 * np.abs(profile[1:]).max() <= abs(profile[-1]):
            return None
        if profile[-1] / (profile[1:].sum() or math.inf) <= 0:
            return None
        solver = self._solver_with(profile[-1] / profile[1:].sum(), Meter())
        correction = coarse_correction(solver, self._controlled, self._observation.local_matrices, profile[-1])
        solver.destroy()
        return correction

    def _projected(self, load: np.ndarray, rtol: float, atol: float) -> np.ndarray | None:
        """None where a sweep must do it. If that keeps happening, sweeps take over for good."""
        state = self._final_state(load, rtol, atol)
        self._failures = self._failures + 1 if state is None else 0
        if self._failures == _MOST_FAILURES:
            self._is_projected = False
            self._final_state.solver.destroy()
            del self._final_state
        return state

    @cached_property
    def _final_state(self) -> FinalState:
        """An initial state acts as a load in the first two steps."""
        weights = [self._weights(n) for n in range(1, self._time.steps + 1)]
        if self._profile is None:
            strengths = np.append([weights[0][1], weights[1][2]], np.zeros(len(weights) - 2))
        else:
            strengths = self._profile[1:]
        return FinalState(
            lambda shift: self._solver_with(shift, self.meter), self._capacity, self._contrast, weights, strengths
        )

    @cached_property
    def _amplification(self) -> float:
        """About how much larger an initial state's adjoint is than the solutions of its sweep."""
        domain = self._equation.domain
        return total(domain.comm, self._capacity.sum())[0] / domain.cells.measure

    def _response(self, load: np.ndarray, rtol: float, atol: float) -> tuple[np.ndarray, np.ndarray]:
        profile, atol = self._profile, atol / math.sqrt(self._time.steps)
        if profile is None:
            return self._sweep(self._equation.domain.cells.unmass(load), lambda n: (0.0, 0.0), rtol, atol)
        return self._sweep(self._vertices.zeros(), lambda n: (0.0, profile[n] * load), rtol, atol)

    @cached_property
    def _uncontrolled(self) -> tuple[np.ndarray, np.ndarray]:
        """It solves for the difference from the initial state's mean, which keeps the digits of a state in kelvin."""
        equation, vertices, sink, times = self._equation, self._vertices, self._equation.sink, instants(self._time)
        level = 0.0 if sink is None else vertices.dot(self._initial, equation.domain.shares)

        def terms(n: int) -> tuple[np.ndarray, np.ndarray]:
            values, load = self._known
            if equation.varies:
                values, load = equation.boundary_values(times[n]), equation.load(times[n])
            lift = (values - level) * equation.is_fixed
            load = load - self._stored([self._weights(n)[0]], [lift]) - (0 if sink is None else level * sink)
            load[: vertices.owned] -= product(equation.matrix, lift)
            return lift, load

        state, readings = self._sweep(self._initial - level, terms, EXACT, 0)
        if self._is_projected:  # it has a solver of its own
            for solver in self._solvers.values():
                solver.destroy()
            self._solvers.clear()
        return state + level, readings + level / self._sensors.sigma if self._sensors else readings

    def _sweep(
        self, start: np.ndarray, terms: Callable[[int], tuple], rtol: float, atol: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The last state and the readings. `terms` gives a step's boundary values and its load."""
        earlier, readings = [start], np.zeros(self._sensors.readings if self._sensors else 0)
        for n in range(self._time.steps + 1):
            if n:
                lift, load = terms(n)
                rhs = self._stored(self._weights(n)[1:], earlier)
                rhs += load
                state = self._solve(n, rhs, earlier[: n - 1] or earlier, rtol, atol, False)
                state += lift
                earlier = [state, *earlier[:2]]
            if self._sensors:
                self._sensors.record(n, earlier[0], readings)
        return earlier[0], self._sensors.gathered(readings) if self._sensors else readings

    def _observed(self, state: np.ndarray, readings: np.ndarray) -> np.ndarray:
        return readings if self._sensors else state

    def _weights(self, n: int) -> tuple[float, float, float]:
        return _SCHEMES[self._time.scheme if n > 1 else "backward-euler"]

    def _stored(self, weights: Sequence[float], states: list[np.ndarray]) -> np.ndarray:
        """The capacity's load for a combination of states, over Δt."""
        if not states:
            return self._vertices.zeros()
        return self._vertices.accumulate(self._capacity @ combination(weights, states))

    def _solve(
        self, n: int, rhs: np.ndarray, known: list[np.ndarray], rtol: float, atol: float, transpose: bool
    ) -> np.ndarray:
        self.meter.pause()
        lead = self._weights(n)[0]
        if lead not in self._solvers:
            self._solvers[lead] = self._solver_with(lead, self.meter)
        guess = combination(_EXTRAPOLATION[len(known)], known) if known else None
        return self._solvers[lead].solve(rhs, guess, rtol, atol, transpose)

    def _solver_with(self, lead: float, meter: Meter) -> PDESolver:
        equation, vertices = self._equation, self._vertices
        matrix = summed(vertices.comm, lead * self._capacity, vertices.numbers, vertices.owned)
        matrix.axpy(1, equation.matrix, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        return PDESolver(equation.domain, matrix, equation.is_fixed, equation.symmetric, meter)


def _add(table: np.ndarray, factors: np.ndarray, x: np.ndarray) -> None:
    for row in np.flatnonzero(factors):
        table[row] += factors[row] * x


def _strengths(profile: Profile, times: np.ndarray) -> np.ndarray:
    """At each step's end. No step uses t = 0."""
    values = np.array([0.0, *(profile(float(t)) if callable(profile) else profile for t in times[1:])], dtype=float)
    if not np.isfinite(values).all():
        raise InputError(f"must be finite, but is not at t = {times[np.argmin(np.isfinite(values))]:g}.", "profile")
    if not values.any():
        raise InputError(
            "is 0 at the end of every time step, so the control has no effect. Take more steps.", "profile"
        )
    return values
