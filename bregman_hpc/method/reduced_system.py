"""Newton's system on the inactive set, (M_I + α⁻¹ M_I K⁻ᵀ M K⁻¹ M_I) x = M_I v, for a PETSc Krylov solver.

M_I is the natural preconditioner, but it is singular, and badly scaled on thin cuts. No solve with it is needed if
each residual M_I r travels with r itself. So a vector has three blocks. An iterate is [x, 0, 0], and its image is
[M_I r, r, dy] with r = x + α⁻¹ K⁻ᵀ M dy and dy = K⁻¹ M_I x. The product of one of each is then the L² product on
the inactive set, and the final residual brings the changes of q and y on the whole mesh without another solve.
"""

import math
import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from bregman_hpc.errors import ConvergenceError
from bregman_hpc.fem.discretisation import Discretisation
from bregman_hpc.fem.parallel import total
from bregman_hpc.fem.patch import CellMatrices
from bregman_hpc.fem.pde_solver import reason, set_up

# Maps a load M_I r to the smooth part of r that the preconditioner takes away.
Correction = Callable[[np.ndarray], np.ndarray]


class Direction(NamedTuple):
    q: np.ndarray  # x + r
    y: np.ndarray  # K⁻¹ M_I x
    energy: float  # (x, x + r) on the inactive set
    iterations: int


class ReducedSystem:
    """The operator, its preconditioner and their solver, whose options prefix is `newton_`."""

    def __init__(self, discrete: Discretisation) -> None:
        self.discrete, self.vertices = discrete, discrete.vertices
        self.ksp: PETSc.KSP | None = None
        self.mass: CellMatrices
        self.correction: Correction | None = None
        self.alpha = self.rtol = self.pde_rtol = math.nan

    def solve(
        self,
        mass: CellMatrices,
        alpha: float,
        v: np.ndarray,
        rtol: float,
        pde_rtol: float,
        correction: Correction | None,
    ) -> Direction:
        """Iterate until ‖r‖ ≤ rtol ‖x‖ on the inactive set. As the operator is at least 1, r bounds the error."""
        self.mass, self.alpha, self.rtol, self.pde_rtol, self.correction = mass, alpha, rtol, pde_rtol, correction
        ksp = self.ksp = self.ksp or self._solver()
        self._store(self._rhs, mass @ v, v, None)
        ksp.solve(self._rhs, self._solution)
        if ksp.reason < 0:
            raise ConvergenceError(
                f"The Newton system's Krylov solver failed at alpha = {alpha:g}: {reason(ksp)} after {ksp.its} iterations."
            )
        x, residual = self._block(self._solution, 0), ksp.buildResidual(self._residual)
        q = x + self._block(residual, 1)
        return Direction(q, -self._block(residual, 2), self.vertices.dot(q, mass @ x), ksp.its)

    def mult(self, matrix: PETSc.Mat, iterate: PETSc.Vec, image: PETSc.Vec) -> None:
        x = self._block(iterate, 0)
        y, p = self.discrete.respond(self.mass @ x, self.pde_rtol)
        r = x + p / self.alpha
        self._store(image, self.mass @ r, r, y)

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, iterate: PETSc.Vec) -> None:
        load, r, _ = np.split(residual.array_r, 3)
        self._store(iterate, r - self.correction(load) if self.correction else r, None, None)

    def _converged(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        load, r, _ = np.split(ksp.buildResidual(self._residual).array_r, 3)
        x, owned = self._block(ksp.buildSolution(self._iterate), 0), self.vertices.owned
        residual, size = total(self.vertices.comm, load @ r, (self.mass @ x)[:owned] @ x[:owned])
        if not math.isfinite(residual):
            return ksp.ConvergedReason.DIVERGED_NANORINF
        if residual <= self.rtol**2 * size:
            return ksp.ConvergedReason.CONVERGED_RTOL
        return ksp.ConvergedReason.DIVERGED_MAX_IT if iteration >= ksp.max_it else ksp.ConvergedReason.ITERATING

    def _solver(self) -> PETSc.KSP:
        sizes = [(3 * self.vertices.owned, 3 * self.vertices.count)] * 2
        callbacks = weakref.proxy(self)  # PETSc's own reference would keep this object alive for ever
        matrix = PETSc.Mat().createPython(sizes, callbacks, comm=self.vertices.comm)
        self._solution, self._rhs = matrix.createVecs()
        self._iterate, self._residual = matrix.createVecs()
        ksp = PETSc.KSP().create(self.vertices.comm)
        ksp.setOperators(matrix)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(callbacks)
        ksp.setConvergenceTest(lambda *arguments: callbacks._converged(*arguments))
        set_up(ksp, "newton_", {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_max_it": 2000})
        return ksp

    def _block(self, vector: PETSc.Vec, index: int) -> np.ndarray:
        x = self.vertices.zeros()
        x[: self.vertices.owned] = np.split(vector.array_r, 3)[index]
        return self.vertices.update(x)

    def _store(self, vector: PETSc.Vec, *blocks: np.ndarray | None) -> None:
        with vector as array:
            for place, block in zip(np.split(array, 3), blocks, strict=True):
                place[:] = 0 if block is None else block[: self.vertices.owned]
