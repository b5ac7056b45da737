"""The state equation −div(a ∇y) + c y = u + e with its boundary conditions, and its adjoint."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from bregman_hpc.errors import InputError
from bregman_hpc.mesh.domain import Domain, Part
from bregman_hpc.mesh.fields import Field, linear_part, named, vertex_values
from bregman_hpc.mesh.mass import MassMatrix
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.pde.solver import PDESolver, without_zeros

# The bilinear form of a trial function y and a test function v.
Operator = Callable[[Any, Any], ufl.Form]


class StateEquation:
    """K y = `load` + the control's load, with y = `boundary_values` at the `fixed` vertices."""

    def __init__(
        self,
        domain: Domain,
        diffusion: Field,
        reaction: Field,
        source: Field,
        dirichlet: Mapping[Part, Field],
        neumann: Mapping[Part, Field],
        robin: Mapping[Part, tuple[Field, Field]],
        operator: Operator | None,
    ) -> None:
        self.domain, vertices = domain, domain.vertices
        self.is_fixed, lift = np.zeros(len(vertices.numbers), dtype=bool), vertices.zeros()
        for part in sorted(dirichlet, key=lambda part: part != "all"):
            with named("dirichlet"):
                side = domain.side(part)
                vertex_values(domain, side, dirichlet[part], into=lift)
            self.is_fixed |= side.touched()
        self.fixed = np.flatnonzero(self.is_fixed[: vertices.owned])
        self.boundary_values = lift[self.fixed]

        with named("source"):
            self.load = domain.cells.load(linear_part(domain, domain.cells, source, default=0).values)
        for part, flux in neumann.items():
            with named("neumann"):
                side = self.open_side(part)
                self.load += side.load(linear_part(domain, side, flux).values)
        exchange = []
        for part, (coefficient, value) in robin.items():
            with named("robin"):
                side = self.open_side(part)
                self.load += side.load(linear_part(domain, side, value).values)
                exchange.append(MassMatrix.weighted(side, linear_part(domain, side, coefficient, sign=">= 0").values))

        matrix = _assemble(domain, operator or _elliptic(domain, diffusion, reaction))
        for term in exchange:
            matrix.axpy(1, term.assembled(), PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        if not domain.comm.allreduce(len(self.fixed)):
            _require_unique_solution(matrix)
        self.load[: vertices.owned] -= _product(matrix, lift[: vertices.owned])
        self.load[vertices.owned :] = 0
        matrix.zeroRowsColumns(vertices.numbers[self.fixed], 1)
        compact = without_zeros(matrix)
        matrix.destroy()
        self.solver = PDESolver(domain, compact, self.is_fixed, definite=operator is None)

    def open_side(self, part: Part) -> Patch:
        """A boundary part on which a flux has an effect."""
        side = self.domain.side(part)
        if not self.domain.comm.allreduce(int((~self.is_fixed[side.corners]).sum())):
            raise InputError(
                f"the state is fixed on all of {part!r}, so a flux there has no effect. Leave that part out of "
                "dirichlet, which covers the whole boundary unless it is given."
            )
        return side

    def state(self, load: np.ndarray, guess: np.ndarray, rtol: float, atol: float = 0) -> np.ndarray:
        """The solution with the boundary values. Like the next two, it overwrites both arrays."""
        load[self.fixed] = guess[self.fixed] = self.boundary_values
        return self.solver.solve(load, guess, rtol, atol)

    def response(self, load: np.ndarray, rtol: float) -> np.ndarray:
        """The change of state that a change of load causes."""
        load[self.fixed] = 0
        return self.solver.solve(load, self.domain.vertices.zeros(), rtol, 0)

    def adjoint(self, load: np.ndarray, guess: np.ndarray, rtol: float, atol: float = 0) -> np.ndarray:
        load[self.fixed] = guess[self.fixed] = 0
        return self.solver.solve(load, guess, rtol, atol, transpose=True)


def _elliptic(domain: Domain, diffusion: Field, reaction: Field) -> Operator:
    with named("diffusion"):
        a = _coefficient(domain, diffusion, 0, None, "> 0")
    with named("reaction"):
        c = _coefficient(domain, reaction, 1, 0, ">= 0")
    return lambda y, v: (a * fd.inner(fd.grad(y), fd.grad(v)) + c * y * v) * fd.dx(domain=domain.mesh)


def _coefficient(domain: Domain, field: Field, degree: int, default: float | None, sign: str) -> Any:
    """A field's projection onto piecewise polynomials. Degree 0 is exact for the diffusion, as ∇y is constant."""
    if isinstance(field, Real):
        linear_part(domain, domain.cells[:1], field, sign=sign)
        return fd.Constant(field)
    values = linear_part(domain, domain.cells, field, default, sign).values
    space = fd.FunctionSpace(domain.mesh, "DG", degree, variant="equispaced")
    function, count = fd.Function(space), len(values)
    if degree:  # from the patch's order of corners to Firedrake's
        same = domain.vertices.space.cell_node_list[:count, :, None] == domain.cells.corners[:, None, :]
        values = np.take_along_axis(values, same.argmax(axis=2), axis=1)
    function.dat.data_wo[space.cell_node_list[:count]] = values if degree else values.mean(axis=1, keepdims=True)
    return function


def _assemble(domain: Domain, operator: Operator) -> PETSc.Mat:
    space = domain.vertices.space
    form = operator(fd.TrialFunction(space), fd.TestFunction(space))
    if not isinstance(form, ufl.Form) or len(form.arguments()) != 2:
        raise InputError("operator: must return a form that is linear in both of its arguments.")
    return fd.assemble(form, mat_type="aij").petscmat


def _product(matrix: PETSc.Mat, x: np.ndarray) -> np.ndarray:
    vector, result = matrix.createVecs()
    vector.array[:] = x
    matrix.mult(vector, result)
    return result.array


def _require_unique_solution(matrix: PETSc.Mat) -> None:
    row_sums = _product(matrix, np.ones(matrix.local_size[0]))
    beyond_rounding = np.abs(row_sums) > 1e-14 * np.abs(matrix.getDiagonal().array)
    if not matrix.comm.tompi4py().allreduce(int(beyond_rounding.sum())):
        raise InputError(
            "dirichlet: this is a pure Neumann problem with no reaction, so the state is fixed only up to a constant. "
            "Add a dirichlet or robin part, or a reaction > 0."
        )
