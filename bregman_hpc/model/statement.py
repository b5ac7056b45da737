"""A problem before it meets a mesh."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.fields.evaluation import Field
from bregman_hpc.fields.timed import depends_on_time, is_of_time_alone
from bregman_hpc.mesh.domain import Part
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.model.integrals import TOTAL
from bregman_hpc.model.nodal import NodalSpace
from bregman_hpc.model.observation import MeshObservation
from bregman_hpc.model.sensors import Sensors
from bregman_hpc.model.state_map import StateMap
from bregman_hpc.model.time import Time
from bregman_hpc.pde.equation import Operator, Terms
from bregman_hpc.pde.transport import Stabilisation

ACTS = ("source", "initial", "value")
VARIES = ("space", "time", "space-time")
OUTLIERS = ("keep", "drop")


@dataclass(frozen=True, kw_only=True)
class Statement:
    """Its fields are the arguments of `Problem`, which explains them, and the keys of a problem file."""

    target: Field | Sensors
    lower: Field = -math.inf
    upper: Field = math.inf
    diffusion: Field = 1.0
    reaction: Field = 0.0
    source: Field = 0.0
    dirichlet: Mapping[Part, Field] | None = None
    neumann: Mapping[Part, Field] | None = None
    robin: Mapping[Part, tuple[Field, Field]] | None = None
    operator: Operator | None = None
    control_region: Part | None = None
    control_boundary: Part | None = None
    target_region: Part | None = None
    target_boundary: Part | None = None
    exact_control: Field = None
    exact_state: Field = None
    sparsity: float = 0.0
    velocity: Field = None
    time: Time | None = None
    capacity: Field = None
    acts: str = "source"
    profile: Field = None
    smoothness: float | Literal["auto"] = 0.0
    exclude: Sequence[str] = ()
    outliers: str = "keep"
    integrals: Mapping[str, Field] | None = None
    varies: str = "space"
    axisymmetric: bool = False

    def __post_init__(self) -> None:
        if not _is_amount(self.sparsity):
            raise InputError(f"must be a finite number >= 0, not {self.sparsity!r}.", "sparsity")
        if not (_is_amount(self.smoothness) or self.smoothness == "auto"):
            raise InputError(f'must be "auto" or a finite number >= 0, not {self.smoothness!r}.', "smoothness")
        for name, words in (("acts", ACTS), ("varies", VARIES), ("outliers", OUTLIERS)):
            if (word := getattr(self, name)) not in words:
                raise InputError(f"cannot be {word!r}. {suggestion(word, words)}", name)
        if self.operator and not (self.diffusion == 1.0 and self.reaction == 0.0 and self.velocity is None):
            raise InputError("replaces diffusion, velocity and reaction, so write them into the form.", "operator")
        if not isinstance(self.axisymmetric, bool | np.bool_):
            raise InputError(f"must be True or False, not {self.axisymmetric!r}.", "axisymmetric")
        if self.operator and self.axisymmetric:
            raise InputError("cannot be combined with axisymmetric, which weighs only the built-in terms.", "operator")
        if self.integrals is not None and (not isinstance(self.integrals, Mapping) or TOTAL in self.integrals):
            raise InputError(f"must be a dict of weights by name, and '{TOTAL}' is always that of 1.", "integrals")
        self._require_sense_of_control()
        self._require_sense_in_time()
        if isinstance(self.target, Sensors):
            if (self.target_region, self.target_boundary) != (None, None):
                raise InputError("sensors observe their own points, so give no region or boundary.", "target")
        elif self.exclude or self.outliers == "drop":
            raise InputError("applies to sensors, and this target has none.", "exclude" if self.exclude else "outliers")

    @property
    def terms(self) -> Terms:
        return Terms(
            diffusion=self.diffusion,
            velocity=self.velocity,
            reaction=self.reaction,
            source=self.source,
            dirichlet={"all": 0.0} if self.dirichlet is None else self.dirichlet,
            neumann=self.neumann or {},
            robin=self.robin or {},
            operator=self.operator,
        )

    @property
    def controlled_parts(self) -> dict[str, Part]:
        """By name. For a control u(t), each entry of a list of parts has a history of its own."""
        given = next(part for part in (self.control_boundary, self.control_region, "all") if part is not None)
        parts = given if self.varies == "time" and isinstance(given, list | tuple) else [given]
        return {_name(part): part for part in parts}

    def _require_sense_of_control(self) -> None:
        if self.acts == "initial":
            others = (
                ("profile", self.profile is not None, "scales a source in time"),
                ("control_boundary", self.control_boundary is not None, "makes the control a flux"),
                ("varies", self.varies != "space", "makes the control depend on t"),
            )
            for name, is_given, what in others:
                if is_given:
                    raise InputError(f"{what}, so it cannot be combined with acts = 'initial'.", name)
        if self.acts == "value" and self.control_boundary is None:
            raise InputError("'value' makes the control a value on a boundary, so give that boundary too.", "acts")
        if self.profile is None:
            return
        if self.varies == "space-time":
            raise InputError("has no use for a control that varies in space and time already.", "profile")
        if self.varies == "time" and (depends_on_time(self.profile) or is_of_time_alone(self.profile)):
            raise InputError("is the shape in space of a control u(t), so it cannot depend on t.", "profile")
        if self.varies == "space" and isinstance(self.profile, Mapping):
            raise InputError("is the course in time of a control u(x), so it must depend on t alone.", "profile")

    def _require_sense_in_time(self) -> None:
        timed = {
            "acts": self.acts == "initial",
            "varies": self.varies != "space",
            "profile": self.profile is not None,
            "capacity": self.capacity is not None,
            "target": depends_on_time(self.target),
        }
        for name, is_timed in timed.items():
            if is_timed and self.time is None:
                raise InputError("belongs to an equation in time, so give time too, with its end and steps.", name)
        constant = {name: getattr(self, name) for name in ("diffusion", "velocity", "reaction", "capacity")}
        for name, field in (constant | {"robin": [pair[0] for pair in self.terms.robin.values()]}).items():
            if depends_on_time(field):
                raise InputError("cannot depend on t: the equation's coefficients are constant in time.", name)
        for name in ("lower", "upper", "exact_control") if self.varies == "space" else ():
            if depends_on_time(getattr(self, name)):
                raise InputError("cannot depend on t, unless the control varies in 'time' or 'space-time'.", name)


def _name(part: Part) -> str:
    return "+".join(map(_name, part)) if isinstance(part, list | tuple) else str(part)


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < math.inf


class Mapped(NamedTuple):
    """S from the load of u, the norm in which its results are compared, and what they are compared with."""

    forward: StateMap
    observation: MeshObservation
    target: np.ndarray
    stabilisation: Stabilisation | None = None


class Physics(Protocol):
    """Makes S on a mesh: from the built-in equation, from a user's forms, or from a user's functions."""

    def __call__(self, space: NodalSpace, control: ControlSpace, statement: Statement) -> Mapped: ...
