"""Newton's system on the inactive set, (M_I + α⁻¹ M_I K⁻ᵀ M K⁻¹ M_I) x = M_I v, for a PETSc Krylov solver.

M_I is the natural preconditioner, but it is singular, and badly scaled on thin cuts. No solve with it is needed if
each residual M_I r travels with r itself. So a vector has three blocks. An iterate is [x, 0, 0], and its image is
[M_I r, r, dy] with r = x + α⁻¹ K⁻ᵀ M dy and dy = K⁻¹ M_I x. The product of one of each is then the L² product on
the inactive set, and the final residual brings the changes of q and y on the whole mesh without another solve.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from bregman_hpc.errors import ConvergenceError
from bregman_hpc.mesh.mass import MassMatrix
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.parallel import total
from bregman_hpc.pde.solver import reason, set_up

# Maps a load M_I r to the smooth part of r that the preconditioner takes away.
Correction = Callable[[np.ndarray], np.ndarray]


class Direction(NamedTuple):
    q: np.ndarray  # x + r
    y: np.ndarray  # K⁻¹ M_I x
    energy: float  # (x, x + r) on the inactive set
    iterations: int


class ReducedOperator:
    """PETSc's callbacks: the product, the preconditioner and the convergence test."""

    mass: MassMatrix
    alpha: float
    rtol: float
    pde_rtol: float
    correction: Correction | None

    def __init__(self, discrete: Discretisation) -> None:
        self.discrete, self.vertices = discrete, discrete.vertices
        self.sizes = (3 * self.vertices.owned, 3 * self.vertices.count)

    def mult(self, matrix: PETSc.Mat, iterate: PETSc.Vec, image: PETSc.Vec) -> None:
        x = self.block(iterate, 0)
        y, p = self.discrete.respond(self.mass @ x, self.pde_rtol)
        r = x + p / self.alpha
        self.store(image, self.mass @ r, r, y)

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, iterate: PETSc.Vec) -> None:
        load, r, _ = np.split(residual.array_r, 3)
        self.store(iterate, r - self.correction(load) if self.correction else r, None, None)

    def converged(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        """‖r‖ ≤ rtol ‖x‖ on the inactive set. As the operator is at least 1, r bounds the error."""
        load, r, _ = np.split(ksp.buildResidual(self.work).array_r, 3)
        residual = load @ r
        x, owned = self.block(ksp.buildSolution(self.work), 0), self.vertices.owned
        residual, size = total(self.vertices.comm, residual, (self.mass @ x)[:owned] @ x[:owned])
        if not math.isfinite(residual):
            return ksp.ConvergedReason.DIVERGED_NANORINF
        if residual <= self.rtol**2 * size:
            return ksp.ConvergedReason.CONVERGED_RTOL
        return ksp.ConvergedReason.DIVERGED_MAX_IT if iteration >= ksp.max_it else ksp.ConvergedReason.ITERATING

    @cached_property
    def work(self) -> PETSc.Vec:
        return PETSc.Vec().createMPI(self.sizes, comm=self.vertices.comm)

    def block(self, vector: PETSc.Vec, index: int) -> np.ndarray:
        x = self.vertices.zeros()
        x[: self.vertices.owned] = np.split(vector.array_r, 3)[index]
        return self.vertices.update(x)

    def store(self, vector: PETSc.Vec, *blocks: np.ndarray | None) -> None:
        with vector as array:
            for place, block in zip(np.split(array, 3), blocks, strict=True):
                place[:] = 0 if block is None else block[: self.vertices.owned]


class ReducedSystem:
    """The operator and its solver, whose options prefix is `newton_`."""

    def __init__(self, discrete: Discretisation) -> None:
        self.operator = operator = ReducedOperator(discrete)
        matrix = PETSc.Mat().createPython([operator.sizes] * 2, operator, comm=discrete.vertices.comm)
        self._solution, self._rhs = operator.work.duplicate(), operator.work.duplicate()
        self.ksp = ksp = PETSc.KSP().create(discrete.vertices.comm)
        ksp.setOperators(matrix)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(operator)
        ksp.setConvergenceTest(operator.converged)
        set_up(ksp, "newton_", {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_max_it": 2000})

    def solve(
        self,
        mass: MassMatrix,
        alpha: float,
        v: np.ndarray,
        rtol: float,
        pde_rtol: float,
        correction: Correction | None,
    ) -> Direction:
        operator, ksp = self.operator, self.ksp
        operator.mass, operator.alpha, operator.correction = mass, alpha, correction
        operator.rtol, operator.pde_rtol = rtol, pde_rtol
        operator.store(self._rhs, mass @ v, v, None)
        ksp.solve(self._rhs, self._solution)
        if ksp.reason < 0:
            raise ConvergenceError(
                f"The Newton system's Krylov solver failed at alpha = {alpha:g}: {reason(ksp)} after {ksp.its} "
                "iterations."
            )
        x, residual = operator.block(self._solution, 0), ksp.buildResidual(operator.work)
        q = x + operator.block(residual, 1)
        return Direction(q, -operator.block(residual, 2), operator.vertices.dot(q, mass @ x), ksp.its)
