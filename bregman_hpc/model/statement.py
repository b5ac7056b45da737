"""A problem before it meets a mesh."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.fields.evaluation import Field
from bregman_hpc.mesh.domain import Part
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.model.integrals import TOTAL
from bregman_hpc.model.nodal import NodalSpace
from bregman_hpc.model.observation import MeshObservation
from bregman_hpc.model.sensors import Sensors
from bregman_hpc.model.state_map import StateMap
from bregman_hpc.model.transient import Profile, Time
from bregman_hpc.pde.equation import Operator, Terms, depends_on_time

ACTS = ("source", "initial")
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
    profile: Profile | None = None
    smoothness: float | Literal["auto"] = 0.0
    exclude: Sequence[str] = ()
    outliers: str = "keep"
    integrals: Mapping[str, Field] | None = None

    def __post_init__(self) -> None:
        if not _is_amount(self.sparsity):
            raise InputError(f"must be a finite number >= 0, not {self.sparsity!r}.", "sparsity")
        if not (_is_amount(self.smoothness) or self.smoothness == "auto"):
            raise InputError(f'must be "auto" or a finite number >= 0, not {self.smoothness!r}.', "smoothness")
        for name, words in (("acts", ACTS), ("outliers", OUTLIERS)):
            if (word := getattr(self, name)) not in words:
                raise InputError(f"cannot be {word!r}. {suggestion(word, words)}", name)
        if self.operator and not (self.diffusion == 1.0 and self.reaction == 0.0 and self.velocity is None):
            raise InputError("replaces diffusion, velocity and reaction, so write them into the form.", "operator")
        if self.integrals is not None and (not isinstance(self.integrals, Mapping) or TOTAL in self.integrals):
            raise InputError(f"must be a dict of weights by name, and '{TOTAL}' is always that of 1.", "integrals")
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

    def _require_sense_in_time(self) -> None:
        is_initial = self.acts == "initial"
        timed = {"acts": is_initial, "profile": self.profile is not None, "capacity": self.capacity is not None}
        for name, given in timed.items():
            if given and self.time is None:
                raise InputError("belongs to an equation in time, so give time too, with its end and steps.", name)
        if is_initial and self.profile is not None:
            raise InputError("scales a source in time, so it cannot be combined with acts = 'initial'.", "profile")
        if is_initial and self.control_boundary is not None:
            raise InputError(
                "makes the control a flux, so it cannot be combined with acts = 'initial'.", "control_boundary"
            )
        names = ("diffusion", "velocity", "reaction", "capacity", "lower", "upper", "target")
        constant = {name: getattr(self, name) for name in names}
        for name, field in (constant | {"robin": [pair[0] for pair in self.terms.robin.values()]}).items():
            if depends_on_time(field):
                raise InputError("cannot depend on t. Only the source, boundary values and profile can.", name)


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < math.inf


class Mapped(NamedTuple):
    """S from the load of u, the norm in which its results are compared, and what they are compared with."""

    forward: StateMap
    observation: MeshObservation
    target: np.ndarray


class Physics(Protocol):
    """Makes S on a mesh: from the built-in equation, from a user's forms, or from a user's functions."""

    def __call__(self, space: NodalSpace, control: ControlSpace, statement: Statement) -> Mapped: ...
