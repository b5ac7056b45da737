"""The terms of −div(a ∇y) + v·∇y + c y = u + e, and of its boundary conditions, as `form.py` states them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc

from bregman_hpc.assembly.assembler import Assembler
from bregman_hpc.errors import InputError, Unresolved
from bregman_hpc.fields.evaluation import Field, linear_part, named, vertex_values
from bregman_hpc.fields.timed import at_time, depends_on_time
from bregman_hpc.matrices import summed
from bregman_hpc.mesh.domain import Domain, Part
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.pde.coefficients import diffusion_entries, velocity_values
from bregman_hpc.pde.known_load import KnownLoad
from bregman_hpc.pde.transport import Stabilisation, add_transport

# The bilinear form of a trial function y and a test function v.
Operator = Callable[[Any, Any], ufl.Form]


@dataclass(frozen=True)
class Terms:
    diffusion: Field
    velocity: Field
    reaction: Field
    source: Field
    dirichlet: Mapping[Part, Field]
    neumann: Mapping[Part, Field]
    robin: Mapping[Part, tuple[Field, Field]]
    operator: Operator | None


class Equation:
    """K y = `load` + the control's load, with y = `boundary_values` where it `is_fixed`.

    `sink` is K times the constant 1, without the rounding that a product would leave: a state in kelvin has
    few digits to spare. It is None for a user's operator. Where transport needs a `stabilisation`, each cell's
    mass matrices are lumped by the share `lumping`.
    """

    stabilisation: Stabilisation | None = None
    lumping: np.ndarray | None = None

    def __init__(self, domain: Domain, terms: Terms) -> None:
        self.domain, self._terms = domain, terms
        self.symmetric = terms.operator is None and terms.velocity is None
        self.is_fixed = np.zeros(len(domain.vertices.numbers), dtype=bool)
        with named("dirichlet"):
            for part in terms.dirichlet:
                self.is_fixed |= domain.side(part).touched()
        data = [terms.source, terms.dirichlet, terms.neumann, {part: pair[1] for part, pair in terms.robin.items()}]
        self.varies = any(map(depends_on_time, data))
        self.matrix, self.sink = self._assembled()

    def boundary_values(self, t: float = 0.0) -> np.ndarray:
        """Zero at the other vertices."""
        values = self.domain.vertices.zeros()
        with named("dirichlet"):
            for side, field in self._fixed_sides:
                vertex_values(self.domain, side, at_time(field, t), into=values)
        return values

    def load(self, t: float = 0.0) -> np.ndarray:
        load = self.domain.vertices.zeros()
        for term in self._loads:
            term.add_to(load, t)
        return load

    @cached_property
    def _fixed_sides(self) -> list[tuple[Patch, Field]]:
        dirichlet = self._terms.dirichlet
        return [(self.domain.side(part), dirichlet[part]) for part in sorted(dirichlet, key=lambda part: part != "all")]

    @cached_property
    def _loads(self) -> list[KnownLoad]:
        domain, terms = self.domain, self._terms
        loads = [KnownLoad("source", domain, domain.cells, terms.source, self.varies)]
        for name, fluxes in (("neumann", terms.neumann), ("robin", {p: pair[1] for p, pair in terms.robin.items()})):
            with named(name):
                for part, flux in fluxes.items():
                    if not (_is_zero(flux) and domain.is_axis(part)):  # symmetry, as many write it
                        loads.append(KnownLoad(name, domain, self.open_side(part), flux, self.varies))
        return loads

    def open_side(self, part: Part) -> Patch:
        """A boundary part on which a flux has an effect."""
        side = self.domain.side(part)
        if not self.domain.comm.allreduce(int((~self.is_fixed[side.corners]).sum())):
            raise Unresolved(
                f"the state is fixed on all of {part!r}, so a flux there has no effect. Leave that part out of "
                "dirichlet, which covers the whole boundary unless it is given."
            )
        return side

    def _assembled(self) -> tuple[PETSc.Mat, np.ndarray | None]:
        domain, terms, vertices = self.domain, self._terms, self.domain.vertices
        assembler, sink = Assembler(domain.cells), vertices.zeros()
        if terms.operator is None:
            with named("diffusion"):
                diffusion = diffusion_entries(domain, terms.diffusion)
            assembler.add_diffusion(domain.cells, diffusion)
        if terms.velocity is not None:
            with named("velocity"):
                velocity = velocity_values(domain, terms.velocity)
            self.stabilisation, self.lumping = add_transport(assembler, domain.cells, diffusion, velocity)

        def absorb(patch: Patch, coefficient: Field) -> None:
            if not _is_zero(coefficient):
                values = linear_part(domain, patch, coefficient, default=0, sign=">= 0").values
                assembler.add_mass(patch, values, self.lumping)
                sink[:] += patch.load(values)

        with named("reaction"):
            absorb(domain.cells, terms.reaction)
        with named("robin"):
            for part, (coefficient, _) in terms.robin.items():
                absorb(self.open_side(part), coefficient)
        matrix = summed(domain.comm, assembler.local(), vertices.numbers, vertices.owned)
        if terms.operator is None:
            return matrix, sink
        space = fd.FunctionSpace(domain.users_mesh, "CG", 1)
        form = terms.operator(fd.TrialFunction(space), fd.TestFunction(space))
        if not isinstance(form, ufl.Form) or len(form.arguments()) != 2:
            raise InputError("operator: must return a form that is linear in both of its arguments.")
        matrix.axpy(
            1,
            fd.assemble(domain.coarsened(form), mat_type="aij").petscmat,
            PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN,
        )
        return matrix, None


def _is_zero(field: Field) -> bool:
    return isinstance(field, Real) and field == 0
