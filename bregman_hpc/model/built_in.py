"""S for the built-in equation, steady or in time, observed as a field or by sensors."""

import numpy as np
from scipy import sparse

from bregman_hpc.errors import InputError, Unresolved
from bregman_hpc.fields.evaluation import Field, linear_part, named, vertex_values
from bregman_hpc.fields.frames import Frames
from bregman_hpc.fields.measured import Measured
from bregman_hpc.fields.timed import depends_on_time, over_time
from bregman_hpc.mesh.domain import Domain, Part
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model import tabulated
from bregman_hpc.model.control.histories import Histories, History
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.model.convolution import Convolution
from bregman_hpc.model.entry import Entry, ValueEntry
from bregman_hpc.model.field_observation import FieldObservation
from bregman_hpc.model.frame_observation import FrameObservation
from bregman_hpc.model.nodal import NodalSpace
from bregman_hpc.model.observation import StateObservation
from bregman_hpc.model.sensors import SensorObservation, Sensors
from bregman_hpc.model.state_map import StateMap
from bregman_hpc.model.statement import Mapped, Statement
from bregman_hpc.model.steady import Steady
from bregman_hpc.model.stepper import Stepper
from bregman_hpc.model.swept import Driven, Started
from bregman_hpc.model.time import Time, from_means, instants
from bregman_hpc.pde.equation import Equation


def built_in(space: NodalSpace, control: ControlSpace, statement: Statement) -> Mapped:
    s = statement
    observation, target = _observation(space, s)
    equation = Equation(space.domain, s.terms)
    entry = _entry(equation, s)
    if s.target_boundary is not None:
        with named("target_boundary"):
            equation.open_side(s.target_boundary)
    if not observation.sees(~equation.is_fixed if entry.is_load else ~equation.is_fixed | entry.patch.touched()):
        raise Unresolved(
            "every sensor lies where the state is fixed, so none feels the control. Leave that part out of "
            "dirichlet, which covers the whole boundary unless it is given.",
            "sensors",
        )
    forward = _forward(entry, control, observation, s)
    return Mapped(tabulated.where_it_pays(forward, control, observation), observation, target, equation.stabilisation)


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
        if s.time and depends_on_time(s.target):
            frames = FrameObservation(space, patch, s.time, s.target if isinstance(s.target, Frames) else None)
            return frames, frames.of_field(s.target)
        target = vertex_values(space.domain, patch, s.target)
    scan = s.target if isinstance(s.target, Measured) else None
    return FieldObservation(space, patch, scan, s.time.steps if s.time else 0), target


def _entry(equation: Equation, s: Statement) -> Entry:
    patch = patch_of(equation.domain, "control", s.control_region, s.control_boundary)
    with named("control_boundary"):
        if s.acts == "value":
            if equation.domain.comm.allreduce(int((~equation.is_fixed[patch.corners]).sum())):
                raise InputError(
                    "the control adds to the state's value there, so name all of that part in dirichlet too. "
                    "Give it 0 if the control is the whole value."
                )
            return ValueEntry(equation, patch)
        for part in () if s.control_boundary is None else s.controlled_parts.values():
            equation.open_side(part)
    return Entry(equation, patch)


def _forward(entry: Entry, control: ControlSpace, observation: StateObservation, s: Statement) -> StateMap:
    if s.time is None:
        return Steady(entry, observation)
    stepper = Stepper(entry, s.time, 1.0 if s.capacity is None else s.capacity)
    if s.acts == "initial":
        return Started(stepper, observation)
    if s.varies == "space-time":  # a layer's load is an integral over its step
        return Driven(stepper, observation, from_means(s.time) * (s.time.steps / s.time.end))
    profile = 1.0 if s.profile is None else s.profile
    if isinstance(control, Histories):
        return Convolution(stepper, observation, control, [_shape(layer, profile) for layer in control.layers])
    return Driven(stepper, observation, _strengths(profile, s.time))


@named("profile")
def _shape(history: History, profile: Field) -> np.ndarray:
    """The load that a history multiplies."""
    domain, patch = history.body, history.acts_on
    load = patch.load(linear_part(domain, patch, profile, default=0).values)
    if not domain.comm.allreduce(int(load.any())):
        raise Unresolved(f"is 0 on all of {history.name!r}, so the control has no effect there.")
    return load


@named("profile")
def _strengths(profile: Field, time: Time) -> sparse.csr_array:
    """The profile at each step's end, as a column. No step uses t = 0."""
    times = instants(time)
    values = np.append(0.0, over_time(profile, times[1:]))
    if not np.isfinite(values).all():
        raise InputError(f"must be finite, but is not at t = {times[np.argmin(np.isfinite(values))]:g}.")
    if not values.any():
        raise InputError("is 0 at the end of every time step, so the control has no effect. Take more steps.")
    return sparse.csr_array(values[:, None])
