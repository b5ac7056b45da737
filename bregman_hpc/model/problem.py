"""A discretised optimal control problem."""

import copy
import math
from collections.abc import Mapping

import firedrake as fd
import numpy as np

from bregman_hpc.cutcells.projection import Projection
from bregman_hpc.errors import BregmanError, InputError, point_text
from bregman_hpc.mesh.domain import Domain, Part
from bregman_hpc.mesh.fields import Field, corner_values, linear_part, named, vertex_values
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.model.state_equation import Operator, StateEquation
from bregman_hpc.parallel import together


class Problem:
    """Minimise ½‖y − target‖² over lower ≤ u ≤ upper, where −div(diffusion ∇y) + reaction·y = u + source.

    A field is a number, a UFL expression, a Function, a function of an (n, d) array of points, or a dict of
    these by part. A part is a tag, a tuple of tags, or "all". `dirichlet` defaults to {"all": 0}; `neumann` gives
    diffusion·∂y/∂n; `robin` gives pairs (r, g) for diffusion·∂y/∂n + r·y = g. `operator(y, v)` returns a bilinear
    form that replaces diffusion and reaction. The problem lives on the mesh's communicator, and is solved by
    geometric multigrid if the mesh is a level of a MeshHierarchy.
    """

    def __init__(
        self,
        mesh: fd.MeshGeometry | Domain,
        target: Field,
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
    ) -> None:
        if operator and not (diffusion == 1.0 and reaction == 0.0):
            raise InputError("operator: replaces diffusion and reaction, so write them into the form.")
        domain = mesh if isinstance(mesh, Domain) else Domain(mesh)
        self.mesh: fd.MeshGeometry = domain.mesh
        self.space = domain.vertices.space

        controlled = _patch(domain, "control", control_region, control_boundary)
        projection = _projection(domain, controlled, lower, upper)
        observed = _patch(domain, "target", target_region, target_boundary)
        with named("target"):
            data = vertex_values(domain, observed, target)
        with named("exact_control"):
            exact = None if exact_control is None else linear_part(domain, controlled, exact_control)
        if exact_state is not None:
            with named("exact_state"):
                vertex_values(domain, domain.cells, exact_state)  # a fault shows now, not after the last step
        dirichlet = {"all": 0.0} if dirichlet is None else dirichlet
        equation = StateEquation(domain, diffusion, reaction, source, dirichlet, neumann or {}, robin or {}, operator)
        for name, part in (("control_boundary", control_boundary), ("target_boundary", target_boundary)):
            if part is not None:
                with named(name):
                    equation.open_side(part)
        self._discrete = Discretisation(domain, equation, projection, observed, data, exact, exact_state)

    def with_noise(self, delta: float, seed: int = 0) -> "Problem":
        """A copy whose target carries synthetic noise of norm `delta`. It shares this problem's solvers."""
        if not (math.isfinite(delta) and delta >= 0 and seed >= 0):
            raise InputError(f"delta and seed must be finite and >= 0, not {delta!r} and {seed!r}.")
        return self._perturbed(delta, seed, stream=0)

    def _perturbed(self, delta: float, seed: int, stream: int) -> "Problem":
        noisy = copy.copy(self)
        noisy._discrete = self._discrete.with_noise(delta, seed, stream)
        return noisy

    def check(self, tolerance: float = 1e-6) -> float:
        """Compare the adjoint gradient of the misfit with a central difference in a random direction.

        Returns their relative difference, and raises BregmanError if that is above `tolerance`.
        """
        discrete = self._discrete
        vertices, equation, observed = discrete.vertices, discrete.equation, discrete.observed
        direction = discrete.projection.patch.mass(1 + vertices.order.uniform(0))

        def residual(t: float) -> np.ndarray:
            return equation.state(equation.load + t * direction, vertices.zeros(), 1e-12) - discrete.target

        start = residual(0)
        response = observed.norm(residual(1) - start)
        step = (observed.norm(start) / response or 1.0) if response else 1.0
        ahead, behind = observed.norm(residual(2 * step)) ** 2 / 2, observed.norm(start) ** 2 / 2
        gradient = equation.adjoint(observed.mass(residual(step)), vertices.zeros(), 1e-12)
        difference = abs(2 * step * vertices.dot(gradient, direction) - (ahead - behind)) / (max(ahead, behind) or 1.0)
        if not difference <= tolerance:
            raise BregmanError(f"The adjoint gradient and a central difference differ by {difference:.1e}, relatively.")
        return difference


def _patch(domain: Domain, role: str, region: Part | None, boundary: Part | None) -> Patch:
    with named(f"{role}_region" if boundary is None else f"{role}_boundary"):
        if region is not None and boundary is not None:
            raise InputError("give a region or a boundary, not both.")
        patch = domain.region("all" if region is None else region) if boundary is None else domain.side(boundary)
        if not patch.measure:
            raise InputError("this part is empty.")
    return patch


def _projection(domain: Domain, patch: Patch, lower: Field, upper: Field) -> Projection:
    with named("lower"):
        low = corner_values(domain, patch, lower, -math.inf)
    with named("upper"):
        high = corner_values(domain, patch, upper, math.inf)
    with named("lower"), together(domain.comm), np.errstate(invalid="ignore"):
        crossed = (low - high > 1e-12 * np.abs(low)) | (low == math.inf) | (high == -math.inf)
        for row, corner in np.argwhere(np.broadcast_to(crossed, patch.corners.shape))[:1] if crossed.any() else []:
            values = [np.broadcast_to(bound, patch.corners.shape)[row, corner] for bound in (low, high)]
            place = point_text(domain.vertices.coordinates[patch.corners[row, corner]])
            raise InputError(f"the bounds cross at {place}: lower is {values[0]:g} and upper is {values[1]:g}.")
    return Projection(patch, low, high)
