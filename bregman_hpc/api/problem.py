"""A discretised optimal control problem."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import firedrake as fd

from bregman_hpc.errors import InputError
from bregman_hpc.fields.evaluation import Field
from bregman_hpc.mesh.domain import Part
from bregman_hpc.meshing.given import given_domain
from bregman_hpc.method.self_check import adjoint_defect
from bregman_hpc.model.discretisation import Discretisation, Statement, discretise
from bregman_hpc.model.nodal import NodalSpace
from bregman_hpc.model.sensors import Sensors
from bregman_hpc.model.tabulated import Tabulated
from bregman_hpc.model.transient import Profile, Time
from bregman_hpc.pde.equation import Operator, Terms


class Problem:
    """Minimise ½‖y − target‖² + sparsity·∫|u| over lower ≤ u ≤ upper, where

        capacity·∂y/∂t − div(diffusion ∇y) + velocity·∇y + reaction·y = profile(t)·u + source.

    A field is a number, a UFL expression, a Function, a function of an (n, d) array of points, or a dict of
    these by part. A part is a tag, a tuple of tags, or "all". `dirichlet` defaults to {"all": 0}; `neumann` gives
    diffusion·∂y/∂n; `robin` gives pairs (r, g) for diffusion·∂y/∂n + r·y = g. `operator(y, v)` returns a bilinear
    form that replaces diffusion, velocity and reaction. Without `time` the equation is steady. The problem lives on
    the mesh's communicator, and is solved by geometric multigrid if the mesh is a level of a MeshHierarchy.
    """

    def __init__(
        self,
        mesh: fd.MeshGeometry | NodalSpace,
        target: Field | Sensors,
        *,
        lower: Field = -math.inf,
        upper: Field = math.inf,
        diffusion: Field = 1.0,
        reaction: Field = 0.0,
        source: Field = 0.0,
        dirichlet: Mapping[Part, Field] | None = None,
        neumann: Mapping[Part, Field] | None = None,
        robin: Mapping[Part, tuple[Field, Field]] | None = None,
        operator: Operator | None = None,
        control_region: Part | None = None,
        control_boundary: Part | None = None,
        target_region: Part | None = None,
        target_boundary: Part | None = None,
        exact_control: Field = None,
        exact_state: Field = None,
        sparsity: float = 0.0,
        velocity: Field = None,
        time: Time | None = None,
        capacity: Field = None,
        acts: str = "source",
        profile: Profile | None = None,
    ) -> None:
        if operator and not (diffusion == 1.0 and reaction == 0.0 and velocity is None):
            raise InputError("operator: replaces diffusion, velocity and reaction, so write them into the form.")
        dirichlet = {"all": 0.0} if dirichlet is None else dirichlet
        terms = Terms(diffusion, velocity, reaction, source, dirichlet, neumann or {}, robin or {}, operator)
        parts = (control_region, control_boundary, target_region, target_boundary)
        in_time = (time, capacity, acts, profile)
        statement = Statement(terms, target, lower, upper, sparsity, *parts, *in_time, exact_control, exact_state)
        self.model: Discretisation = discretise(
            mesh if isinstance(mesh, NodalSpace) else NodalSpace(given_domain(mesh)), statement
        )

    @property
    def mesh(self) -> fd.MeshGeometry:
        """All ranks must ask for it together the first time, as for `space`."""
        return self.model.domain.mesh

    @property
    def space(self) -> Any:
        return self.model.domain.view.space

    def with_noise(self, delta: float, seed: int = 0) -> "Problem":
        """A copy whose target carries synthetic noise of norm `delta`. It shares this problem's solvers."""
        if not (math.isfinite(delta) and delta >= 0 and seed >= 0):
            raise InputError(f"delta and seed must be finite and >= 0, not {delta!r} and {seed!r}.")
        return with_model(self, self.model.with_noise(delta, seed))

    def check(self, tolerance: float = 1e-6) -> float:
        """Compare the adjoint gradient of the misfit with a central difference in a random direction.

        Returns their relative difference, and raises BregmanError if that is above `tolerance`.
        """
        model = self.model
        if isinstance(model.forward, Tabulated):  # a table is its own transpose
            model = replace(model, forward=model.forward.inner)
        return adjoint_defect(model, 1 + model.domain.vertices.order.uniform(0), tolerance)


def with_model(problem: Problem, model: Discretisation) -> Problem:
    other = copy.copy(problem)
    other.model = model
    return other
