"""The public face of a problem."""

import copy
import inspect
import math
from dataclasses import replace
from typing import Any

import firedrake as fd

from bregman_hpc.errors import InputError
from bregman_hpc.fields.evaluation import Field
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.meshing.given import given_domain
from bregman_hpc.method.self_check import adjoint_defect
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.model.recipe import Recipe
from bregman_hpc.model.sensors import Sensors
from bregman_hpc.model.statement import Statement


class Problem:
    """Minimise ½‖y − target‖² + sparsity·∫|u| over lower ≤ u ≤ upper, where

        capacity·∂y/∂t − div(diffusion ∇y) + velocity·∇y + reaction·y = profile(t)·u + source.

    A field is a number, a UFL expression, a Function, a function of an (n, d) array of points, or a dict of these by
    part. A part is a tag, a tuple of tags, or "all".

    Args:
        mesh: Intervals, triangles or tetrahedra. The problem lives on its communicator, and is solved by geometric
            multigrid if it is a level of a MeshHierarchy.
        target: The data: a field, or Sensors. A function of points and t is compared at every time step.
        lower: The control's lower bound, a field. By default there is none.
        upper: Its upper bound.
        diffusion: A positive field, or a symmetric matrix of fields.
        reaction: A field that is nowhere negative.
        source: The known part of the source. With `time` it may be a function of points and t.
        dirichlet: The state's values, by part. The default is {"all": 0}, and parts without a condition are insulated.
        neumann: diffusion·∂y/∂n, by part.
        robin: Pairs (r, g) for diffusion·∂y/∂n + r·y = g, by part.
        operator: A function of y and v that returns a bilinear form, in place of diffusion, velocity and reaction.
        control_region: The part of the mesh on which the control acts. By default it acts everywhere.
        control_boundary: The boundary part through which the control is a flux instead.
        target_region: The part of the mesh on which a field is compared. By default it is compared everywhere.
        target_boundary: The boundary part on which it is compared instead.
        exact_control: The true control, if it is known. It gives each step's `error`.
        exact_state: The true state, which gives `state_error`.
        sparsity: The weight of ∫|u|, which favours controls that vanish in most places.
        velocity: A field for each axis.
        time: A Time. Without it the equation is steady.
        capacity: The factor of ∂y/∂t, a positive field. The default is 1.
        acts: "source", "initial" for a control that adds to the state at t = 0, or "value" for one that adds to the
            Dirichlet value on `control_boundary`.
        profile: A function of t that multiplies a control u(x), or a field that multiplies u(t). The default is 1.
        smoothness: The length over which the control is averaged, or "auto" to let the data choose it.
        exclude: The names of sensors to leave out.
        outliers: "keep" only names the sensors that the others contradict, and "drop" leaves them out.
        integrals: Fields by name. Each step's `integrals` holds the integral of u times each.
        varies: "space" for u(x), "time" for u(t) or "space-time" for u(x, t). With the last two, the bounds and the
            exact control may be functions of points and t. With "time", each entry of a tuple of parts has a history
            of its own.
    """

    def __init__(self, mesh: fd.MeshGeometry | Domain, target: Field | Sensors, **keywords: Any) -> None:
        statement = Statement(target=target, **keywords)
        domain = mesh if isinstance(mesh, Domain) else given_domain(mesh)
        self.recipe = Recipe(domain, lambda domain, values: statement, coarse=domain.coarse)
        self.model = self.recipe.model()

    @classmethod
    def of(cls, recipe: Recipe, model: Discretisation | None = None) -> "Problem":
        """For the package's own use."""
        problem = cls.__new__(cls)
        problem.recipe, problem.model = recipe, model or recipe.model()
        _ = recipe.own  # all ranks work it out together, so that one may read it alone
        return problem

    @property
    def mesh(self) -> fd.MeshGeometry:
        """All ranks must ask for it together the first time, as for `space`."""
        return self.model.domain.mesh

    @property
    def space(self) -> Any:
        """The P1 functions on `mesh`."""
        return self.model.domain.view.space

    @property
    def smoothness(self) -> float | str:
        """A length, or "auto" while it is yet to be chosen. The problem of a Bregman iteration has the chosen one."""
        return self.recipe.own.smoothness

    def with_smoothness(self, smoothness: float | str | None) -> "Problem":
        """A copy with another smoothness, and the same data.

        Args:
            smoothness: A length, or "auto". None changes nothing.
        """
        if smoothness is None or smoothness == self.smoothness:
            return self
        recipe = self.recipe.changed(smoothness=smoothness)
        if self.model.penalty.smoothness:
            return Problem.of(recipe, recipe.model(quiet=True).with_data_of(self.model))
        if length := recipe.own.smoothness:
            self.model.penalty.require_smoothable()
        return Problem.of(recipe, self.model if length == "auto" else self.model.with_smoothness(length))

    def with_noise(self, delta: float, seed: int = 0) -> "Problem":
        """A copy whose target carries synthetic noise. It shares this problem's solvers.

        Args:
            delta: The noise's norm, in the norm of the misfit.
            seed: The same seed gives the same noise on any number of ranks.
        """
        if not (math.isfinite(delta) and delta >= 0 and seed >= 0):
            raise InputError(f"delta and seed must be finite and >= 0, not {delta!r} and {seed!r}.")
        return with_model(self, self.model.with_noise(delta, seed))

    def check(self, tolerance: float = 1e-6) -> float:
        """Compare the adjoint gradient of the misfit with a central difference in a random direction.

        Args:
            tolerance: A relative difference above this raises BregmanError.

        Returns:
            The relative difference.
        """
        model = replace(self.model, forward=self.model.forward.untabulated)  # a table is its own transpose
        return adjoint_defect(model, 1 + model.penalty.uniform(0), tolerance)


def _show_keywords() -> None:
    """The keywords and their defaults stand once, in Statement. This lets help() and editors list them."""
    leading = list(inspect.signature(Problem.__init__).parameters.values())[:-1]
    keywords = list(inspect.signature(Statement).parameters.values())[1:]
    vars(Problem.__init__)["__signature__"] = inspect.Signature([*leading, *keywords])


_show_keywords()


def with_model(problem: Problem, model: Discretisation) -> Problem:
    other = copy.copy(problem)
    other.model = model
    return other
