"""S for the built-in equation, steady or in time, observed as a field or by sensors."""

import numpy as np

from bregman_hpc.errors import InputError, Unresolved
from bregman_hpc.fields.evaluation import named, vertex_values
from bregman_hpc.fields.measured import Measured
from bregman_hpc.mesh.domain import Domain, Part
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model import tabulated
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.model.field_observation import FieldObservation
from bregman_hpc.model.nodal import NodalSpace
from bregman_hpc.model.sensors import SensorObservation, Sensors
from bregman_hpc.model.state_map import StateMap, StateObservation
from bregman_hpc.model.statement import Mapped, Statement
from bregman_hpc.model.steady import Steady
from bregman_hpc.model.transient import Transient, instants
from bregman_hpc.pde.equation import Equation


def built_in(space: NodalSpace, control: ControlSpace, statement: Statement) -> Mapped:
    domain, s = space.domain, statement
    observation, target = _observation(space, s)
    equation = Equation(domain, s.terms)
    for name, part in (("control_boundary", s.control_boundary), ("target_boundary", s.target_boundary)):
        if part is not None:
            with named(name):
                equation.open_side(part)
    if not observation.sees(~equation.is_fixed):
        raise Unresolved(
            "every sensor lies where the state is fixed, so none feels the control. Leave that part out of "
            "dirichlet, which covers the whole boundary unless it is given.",
            "sensors",
        )
    forward = _forward(equation, control.layers[0].patch, observation, s)
    return Mapped(tabulated.where_it_pays(forward, control, observation), observation, target)


def patch_of(domain: Domain, role: str, region: Part | None, boundary: Part | None) -> Patch:
    """The part that the arguments `role`_region and `role`_boundary name."""
    with named(f"{role}_region" if boundary is None else f"{role}_boundary"):
        if region is not None and boundary is not None:
            raise InputError("give a region or a boundary, not both.")
        patch = domain.region("all" if region is None else region) if boundary is None else domain.side(boundary)
        if not patch.measure:
            raise InputError("this part is empty.")
    return patch


def _observation(space: NodalSpace, s: Statement) -> tuple[StateObservation, np.ndarray]:
    if isinstance(s.target, Sensors):
        with named("sensors"):
            sensors = SensorObservation(space.domain, s.target, instants(s.time) if s.time else None, s.exclude)
        return sensors, sensors.values / sensors.sigma
    patch = patch_of(space.domain, "target", s.target_region, s.target_boundary)
    with named("target"):
        target = vertex_values(space.domain, patch, s.target)
    return FieldObservation(space, patch, s.target if isinstance(s.target, Measured) else None), target


def _forward(equation: Equation, controlled: Patch, observation: StateObservation, s: Statement) -> StateMap:
    if s.time is None:
        return Steady(equation, controlled, observation)
    profile = None if s.acts == "initial" else 1.0 if s.profile is None else s.profile
    return Transient(equation, controlled, observation, s.time, 1.0 if s.capacity is None else s.capacity, profile)
