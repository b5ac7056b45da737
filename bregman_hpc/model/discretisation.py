"""The method's Model, for a problem on a mesh."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bregman_hpc.cutcells.projection import Projection, Reference
from bregman_hpc.errors import InputError
from bregman_hpc.fields.evaluation import Field, linear_part, named
from bregman_hpc.interfaces import Model, Preconditioner
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.model.coarser import CoarseModel
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.model.integrals import Integrals
from bregman_hpc.model.observation import MeshObservation
from bregman_hpc.model.sketch import Sketch, SketchPreconditioner
from bregman_hpc.model.state_map import StateMap
from bregman_hpc.model.time import Time
from bregman_hpc.pde.transport import Stabilisation

# A constant control is no start for finding ‖S‖² if it brings less than this share of what a random start does.
_FAINT = 0.01


@dataclass(frozen=True, kw_only=True)
class Discretisation(Model):
    """It adds what users see and the method does not: the state's mesh, and fields on it."""

    forward: StateMap
    observation: MeshObservation
    penalty: ControlSpace
    coarser: CoarseModel | None = None
    domain: Domain
    sketch: Sketch
    integrals: Integrals
    exact_state: Field = None
    time: Time | None = None
    stabilisation: Stabilisation | None = None

    def preconditioner(self) -> Preconditioner | None:
        level = self.coarser.model if self.coarser else self
        if not (self.forward.wants_sketch or level.forward.is_tabulated):
            return self.forward.preconditioner()
        return SketchPreconditioner(level.sketch, self.domain.comm, self.coarser)

    def power_start(self) -> np.ndarray:
        """A user's operator may not feel a constant: in Stokes flow, the pressure takes up a constant force."""
        constant, control = super().power_start(), self.penalty
        if not self.forward.untabulated.may_miss_constants:
            return constant
        random = self.respond(control.mass(control.uniform(0)), 1e-10)[1]
        felt = [self.observation.norm(self.forward.apply(control.mass(x), None, 1e-10)) for x in (constant, random)]
        is_faint = (felt[0] * control.norm(random)) ** 2 < _FAINT * felt[1] ** 2 * control.measure
        return random / control.norm(random) if is_faint else constant

    def require_adjoint(self, tolerance: float = 1e-6) -> float:
        """Returns the defect of a user's adjoint. A table is made of that alone, so a wrong one would never show."""
        defect = self.forward.untabulated.adjoint_defect()
        if not defect <= tolerance:
            raise InputError(
                f"is not the adjoint of S: (S u, r) and (u, S* r) differ by {defect:.1e}, relatively. S must be "
                "linear, and any solves within the two must be accurate.",
                "adjoint",
            )
        return defect

    def with_noise(self, delta: float, seed: int) -> Self:
        """With the target z + δ n/‖n‖."""
        return replace(self, target=self.target + delta * self.observation.white_noise(seed, 0), synthetic=True)

    def with_smoothness(self, length: float) -> Self:
        """For a model that has none yet. The two share their solvers."""
        if not length:
            return self
        control = self.penalty.with_smoothness(length)
        forward = self.forward.filtered(control)
        model = replace(self, penalty=control, forward=forward, sketch=self.sketch.filtered(forward, control))
        return model.with_coarse(self.coarser.model.with_smoothness(length)) if self.coarser else model

    def with_coarse(self, coarse: "Discretisation") -> Self:
        return replace(self, coarser=CoarseModel(self, coarse))

    def with_data_of(self, other: "Discretisation") -> Self:
        """With the target of a variant on the same mesh or a finer one, and so with its synthetic noise."""
        return replace(self, target=CoarseModel(other, self).restrict_data(other.target), synthetic=other.synthetic)

    def state(self, q: np.ndarray, gamma: float, y: np.ndarray) -> np.ndarray | None:
        """At the vertices, for the control of q, from which S produced y."""
        state = self.observation.state_of(y + self.forward.offset)
        return self.forward.state(self.penalty.prox(gamma).load(q)) if state is None else state

    def states(self, q: np.ndarray, gamma: float) -> Iterator[np.ndarray]:
        """The same at each instant, from one more sweep."""
        return self.forward.states(self.penalty.prox(gamma).load(q))

    def state_error(self, state: np.ndarray) -> float:
        cells = self.domain.cells
        with named("exact_state"):
            exact = linear_part(self.domain, cells, self.exact_state, exact=True)
        return Projection.unbounded(cells).error(state, Reference.of(cells, exact))
