"""A preconditioner for small α: the exact inverse of Newton's operator with S taken from a coarse mesh."""

import math
from functools import reduce

import numpy as np
from firedrake.petsc import PETSc

from bregman_hpc.errors import ConvergenceError
from bregman_hpc.mesh.mass import MassMatrix
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.pde.solver import factorisation, reason, set_up

# By dimension: the unknowns that the coarse mesh should have, and the most that are worth a factorisation.
_WANTED = {1: 4_000, 2: 20_000, 3: 6_000}
_LARGEST = {1: math.inf, 2: 300_000, 3: 30_000}


class CoarseCorrection:
    """(I + S*S χ/α)⁻¹ r = r − p/α, where K y + M_I p/α = M_I r and Kᵀp = M y. Its options prefix is `coarse_`."""

    def __init__(self, discrete: Discretisation) -> None:
        solver, vertices, dimension = discrete.equation.solver, discrete.vertices, discrete.domain.dimension
        sizes = [level.matrix.size[0] for level in solver.levels]
        depth = next((i for i, size in enumerate(sizes) if size <= _WANTED[dimension]), len(sizes) - 1)
        self.available = sizes[depth] <= _LARGEST[dimension]
        self.ksp: PETSc.KSP | None = None
        if not self.available:
            return
        self._fine = solver.levels[0].matrix.createVecLeft()
        self._fine.array[:] = ~discrete.equation.is_fixed[: vertices.owned]
        free = PETSc.Mat().createAIJ([self._fine.sizes] * 2, nnz=1, comm=vertices.comm)
        free.setDiagonal(self._fine)
        self.prolongation = reduce(
            PETSc.Mat.matMult, (level.prolongation for level in solver.levels[1 : depth + 1]), free
        )
        self.stiffness = solver.levels[depth].matrix
        self.observation = self._restricted(MassMatrix.plain(discrete.observed))

    def update(self, mass: MassMatrix, alpha: float) -> None:
        # In the unknowns y and p/√α, the two couplings are alike in size.
        self._scale = 1 / math.sqrt(alpha)
        inactive, observation = self._restricted(mass), self.observation.copy()
        inactive.scale(self._scale)
        observation.scale(-self._scale)
        blocks = [[self.stiffness, inactive], [observation, self.stiffness.copy().transpose()]]
        matrix = PETSc.Mat().createNest(blocks, comm=self.stiffness.comm).convert("aij")
        if self.ksp:
            self.ksp.destroy()
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOperators(matrix)
        set_up(self.ksp, "coarse_", factorisation("", matrix, definite=False))
        PETSc.garbage_cleanup(matrix.comm)

    def __call__(self, load: np.ndarray) -> np.ndarray:
        assert self.ksp
        solution, rhs = self.ksp.getOperators()[0].createVecs()
        coarse = self.prolongation.createVecRight()
        self._fine.array[:] = load
        self.prolongation.multTranspose(self._fine, coarse)
        rhs.array[: coarse.local_size] = coarse.array_r
        self.ksp.solve(rhs, solution)
        if self.ksp.reason < 0:
            raise ConvergenceError(f"The coarse preconditioner's solve failed: {reason(self.ksp)}.")
        coarse.array[:] = solution.array_r[coarse.local_size :]
        self.prolongation.mult(coarse, self._fine)
        return self._scale * self._fine.array_r

    def _restricted(self, mass: MassMatrix) -> PETSc.Mat:
        fine = mass.assembled()
        product = fine.ptap(self.prolongation)
        coarse = product.copy()  # a product keeps its factors alive
        product.destroy()
        fine.destroy()
        return coarse
