"""A problem on a mesh: its forward map, observation and penalty, put together."""

import logging
import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Self

import numpy as np

from bregman_hpc.cutcells.projection import Projection, Reference
from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.fields.evaluation import Field, linear_part, named, vertex_values
from bregman_hpc.fields.measured import Measured
from bregman_hpc.interfaces import Model
from bregman_hpc.mesh.domain import Domain, Part
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model import tabulated
from bregman_hpc.model.field_observation import FieldObservation
from bregman_hpc.model.nodal import CoarseSpace, NodalSpace
from bregman_hpc.model.penalty import Bounds, Sparse
from bregman_hpc.model.sensors import SensorObservation, Sensors
from bregman_hpc.model.state_map import MeshObservation, StateMap
from bregman_hpc.model.steady import Steady
from bregman_hpc.model.transient import Profile, Time, Transient, instants
from bregman_hpc.parallel import tell
from bregman_hpc.pde.equation import Equation, Terms, depends_on_time

ACTS = ("source", "initial")


@dataclass(frozen=True)
class Statement:
    """A problem before it meets a mesh. The fields are those of `Problem`."""

    terms: Terms
    target: Field | Sensors
    lower: Field
    upper: Field
    sparsity: float
    control_region: Part | None
    control_boundary: Part | None
    target_region: Part | None
    target_boundary: Part | None
    time: Time | None
    capacity: Field
    acts: str
    profile: Profile | None
    exact_control: Field
    exact_state: Field


@dataclass(frozen=True)
class Discretisation(Model):
    forward: StateMap
    observation: MeshObservation
    penalty: Bounds
    exact_state: Field = None

    @property
    def domain(self) -> Domain:
        return self.penalty.space.domain

    def with_noise(self, delta: float, seed: int) -> Self:
        """With the target z + δ n/‖n‖."""
        return replace(self, target=self.target + delta * self.observation.white_noise(seed, 0), synthetic=True)

    def state(self, q: np.ndarray, gamma: float, y: np.ndarray) -> np.ndarray:
        """At the vertices, for the control of q, from which S produced y."""
        if isinstance(self.observation, FieldObservation):
            return y + self.forward.offset
        return self.forward.state(self.penalty.prox(gamma).load(q))

    def state_error(self, state: np.ndarray) -> float:
        cells = self.domain.cells
        with named("exact_state"):
            exact = linear_part(self.domain, cells, self.exact_state, exact=True)
        return Projection.unbounded(cells).error(state, Reference.of(cells, exact))


def discretise(space: NodalSpace, statement: Statement) -> Discretisation:
    domain, s = space.domain, statement
    _require_sense(s)
    controlled = _patch(domain, "control", s.control_region, s.control_boundary)
    arguments = (space, controlled, s.lower, s.upper, s.exact_control)
    penalty = Sparse(*arguments, s.sparsity) if s.sparsity else Bounds(*arguments)
    observation, target = _observation(space, s)
    if s.exact_state is not None:
        with named("exact_state"):
            vertex_values(domain, domain.cells, s.exact_state)  # a fault shows now, not after the last step
    equation = Equation(domain, s.terms)
    for name, part in (("control_boundary", s.control_boundary), ("target_boundary", s.target_boundary)):
        if part is not None:
            with named(name):
                equation.open_side(part)
    is_blind = isinstance(observation, SensorObservation) and not observation.sees(~equation.is_fixed)
    if is_blind and not isinstance(space, CoarseSpace):
        raise InputError(
            "sensors: every sensor lies where the state is fixed, so none feels the control. Leave that part out of "
            "dirichlet, which covers the whole boundary unless it is given."
        )
    return Discretisation(
        _forward(equation, controlled, observation, s), observation, penalty, target, exact_state=s.exact_state
    )


def _require_sense(s: Statement) -> None:
    if not (isinstance(s.sparsity, Real) and 0 <= s.sparsity < math.inf):
        raise InputError(f"sparsity: must be a finite number >= 0, not {s.sparsity!r}.")
    if s.acts not in ACTS:
        raise InputError(f"acts: cannot be {s.acts!r}. {suggestion(s.acts, ACTS)}")
    timed = {"acts": s.acts == "initial", "profile": s.profile is not None, "capacity": s.capacity is not None}
    for name, given in timed.items():
        if given and s.time is None:
            raise InputError(f"{name}: belongs to an equation in time, so give time too, with its end and steps.")
    if s.acts == "initial" and s.profile is not None:
        raise InputError("profile: scales a source in time, so it cannot be combined with acts = 'initial'.")
    if s.acts == "initial" and s.control_boundary is not None:
        raise InputError("control_boundary: makes the control a flux, so it cannot be combined with acts = 'initial'.")
    if isinstance(s.target, Sensors) and (s.target_region, s.target_boundary) != (None, None):
        raise InputError("target: sensors observe their own points, so give no region or boundary.")
    constant = {name: getattr(s.terms, name) for name in ("diffusion", "velocity", "reaction")}
    constant |= {name: getattr(s, name) for name in ("capacity", "lower", "upper", "target")}
    for name, field in (constant | {"robin": [pair[0] for pair in s.terms.robin.values()]}).items():
        if depends_on_time(field):
            raise InputError(f"{name}: cannot depend on t. Only the source, boundary values and profile can.")


def _patch(domain: Domain, role: str, region: Part | None, boundary: Part | None) -> Patch:
    with named(f"{role}_region" if boundary is None else f"{role}_boundary"):
        if region is not None and boundary is not None:
            raise InputError("give a region or a boundary, not both.")
        patch = domain.region("all" if region is None else region) if boundary is None else domain.side(boundary)
        if not patch.measure:
            raise InputError("this part is empty.")
    return patch


def _observation(space: NodalSpace, s: Statement) -> tuple[MeshObservation, np.ndarray]:
    if isinstance(s.target, Sensors):
        with named("sensors"):
            sensors = SensorObservation(space.domain, s.target, instants(s.time) if s.time else None)
        if not isinstance(space, CoarseSpace):
            for remark in sensors.remarks:
                tell(space.comm, remark, logging.WARNING)
        return sensors, sensors.values / sensors.sigma
    patch = _patch(space.domain, "target", s.target_region, s.target_boundary)
    with named("target"):
        target = vertex_values(space.domain, patch, s.target)
    return FieldObservation(space, patch, s.target if isinstance(s.target, Measured) else None), target


def _forward(equation: Equation, controlled: Patch, observation: MeshObservation, s: Statement) -> StateMap:
    forward: StateMap
    if s.time is None:
        forward = Steady(equation, controlled, observation)
    else:
        profile = None if s.acts == "initial" else 1.0 if s.profile is None else s.profile
        forward = Transient(
            equation, controlled, observation, s.time, 1.0 if s.capacity is None else s.capacity, profile
        )
    if isinstance(observation, FieldObservation):
        return forward
    most = tabulated.MOST_COLUMNS * (3 if s.time else 1)  # a sweep has no preconditioner to fall back on
    most = min(most, int(tabulated.MOST_ENTRIES / equation.domain.vertices.count))
    if observation.readings <= most:
        return tabulated.Tabulated(forward, controlled, observation.readings, compress=False)
    if s.time and tabulated.expected_columns(observation) <= most:
        return tabulated.Tabulated(forward, controlled, observation.readings, compress=True)
    return forward
