"""Solves with the stiffness matrix K: warm-started multigrid, or a kept factorisation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from bregman_hpc.errors import ConvergenceError
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.parallel import total
from bregman_hpc.pde.residual import DifferenceProduct

# The unknowns up to which a kept factorisation is used, by dimension; docs/performance.md has the measurements.
_DIRECT_ON_ONE_RANK = {1: math.inf, 2: 50_000, 3: 5_000}
_DIRECT_WITHOUT_HIERARCHY = {1: math.inf, 2: 300_000, 3: 20_000}
# Every rank solves a system up to this size for itself, which costs less than the messages for sharing it.
_COARSEST = 2000


class Level(NamedTuple):
    """A Galerkin stiffness matrix, and the interpolation from its level to the next finer one."""

    matrix: PETSc.Mat
    prolongation: PETSc.Mat | None


class WarmCG:
    """Conjugate gradients for a guess that is already close.

    The preconditioned residual estimates the error, and is measured in the lumped L² norm. Once it is small
    enough it is added to the solution instead of being dropped, so a good guess costs one multigrid cycle.
    """

    def __init__(self, weights: np.ndarray) -> None:
        self.weights = weights
        self.work: list[PETSc.Vec] = []

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        matrix, comm = ksp.getOperators()[0], ksp.comm.tompi4py()
        self.work = self.work or [x.duplicate() for _ in range(3)]
        residual, correction, direction = self.work
        matrix.mult(x, residual)
        residual.aypx(-1, b)
        tolerance, previous = math.nan, math.nan
        for cycle in range(ksp.max_it):
            ksp.pc.apply(residual, correction)
            z = correction.array_r
            error = math.sqrt(total(comm, np.einsum("i,i,i", z, z, self.weights))[0])
            ksp.its, ksp.norm = cycle + 1, error
            ksp.monitor(cycle, error)
            if cycle == 0:
                tolerance = max(ksp.atol / math.sqrt(x.size), ksp.rtol * error)
            if error <= tolerance or not math.isfinite(error):
                x.axpy(1, correction)
                ksp.reason = (
                    ksp.ConvergedReason.CONVERGED_ATOL if error <= tolerance else ksp.ConvergedReason.DIVERGED_NANORINF
                )
                return
            energy = residual.dot(correction)
            direction.axpby(1, energy / previous if cycle else 0, correction)
            matrix.mult(direction, correction)
            length, previous = energy / direction.dot(correction), energy
            x.axpy(length, direction)
            residual.axpy(-length, correction)
        ksp.reason = ksp.ConvergedReason.DIVERGED_MAX_IT


class PDESolver:
    """K⁻¹ and K⁻ᵀ, where K has identity rows and columns at the `fixed` vertices. Its options prefix is `pde_`."""

    def __init__(self, domain: Domain, matrix: PETSc.Mat, fixed: np.ndarray, definite: bool) -> None:
        self.vertices, self.definite = domain.vertices, definite
        self.solves = self.cycles = 0
        self.levels = _galerkin_levels(matrix, fixed, domain.prolongations)
        lumped = domain.cells.mass(np.ones(len(self.vertices.numbers)))
        self._weights = lumped[: self.vertices.owned] / domain.cells.measure
        self._solution, self._rhs = matrix.createVecs()
        self._product = DifferenceProduct(matrix) if definite and domain.dimension == 1 else None

        self.ksp = ksp = PETSc.KSP().create(domain.comm)
        ksp.setOptionsPrefix("pde_")  # multigrid's levels take theirs from it when they are made
        ksp.setOperators(matrix)
        if not definite or _is_direct(domain, len(self.levels)):
            options = factorisation("", matrix, definite)
        else:
            ksp.setType("python")
            ksp.setPythonContext(WarmCG(self._weights))
            options = _multigrid(ksp.pc, self.levels, domain)
        ksp.setTolerances(max_it=500)
        set_up(ksp, "pde_", options)
        ksp.setInitialGuessNonzero(ksp.getType() != "preonly")

    def rms(self, x: np.ndarray) -> float:
        """The lumped L² norm, scaled so that a constant's is its value."""
        own = x[: self.vertices.owned]
        return math.sqrt(total(self.vertices.comm, np.einsum("i,i,i", own, own, self._weights))[0])

    def solve(self, load: np.ndarray, x: np.ndarray, rtol: float, atol: float, transpose: bool = False) -> np.ndarray:
        """Improve the guess `x` in place, until its error has fallen by `rtol` or its `rms` is below `atol`."""
        own, load = x[: self.vertices.owned], load[: self.vertices.owned]
        if self._product:
            correction = np.zeros(len(own))
            self._solve(load - self._product(own), correction, rtol, atol, transpose)
            own += correction
        else:
            self._solve(load, own, rtol, atol, transpose)
        return self.vertices.update(x)

    def _solve(self, load: np.ndarray, x: np.ndarray, rtol: float, atol: float, transpose: bool) -> None:
        self.ksp.setTolerances(rtol=rtol, atol=atol * math.sqrt(self.vertices.count))
        self._rhs.placeArray(load)
        self._solution.placeArray(x)
        try:
            (self.ksp.solveTranspose if transpose and not self.definite else self.ksp.solve)(self._rhs, self._solution)
        finally:
            self._rhs.resetArray()
            self._solution.resetArray()
        self.solves += 1
        self.cycles += self.ksp.its
        if self.ksp.reason < 0:
            raise ConvergenceError(
                f"A PDE solve failed: {reason(self.ksp)} after {self.ksp.its} iterations. Check that every piece of "
                "the mesh has a Dirichlet or Robin part, or try PETSC_OPTIONS='-pde_ksp_type preonly -pde_pc_type lu'."
            )


def set_up(ksp: PETSc.KSP, prefix: str, defaults: dict[str, object]) -> None:
    """Configure a solver from defaults that any of the user's PETSc options overrides."""
    petsctools.set_from_options(ksp, parameters=defaults, options_prefix=prefix)
    with petsctools.inserted_options(ksp):
        ksp.setUp()


def _is_direct(domain: Domain, levels: int) -> bool:
    if levels == 1:
        return domain.vertices.count <= _DIRECT_WITHOUT_HIERARCHY[domain.dimension]
    return domain.comm.size == 1 and domain.vertices.count <= _DIRECT_ON_ONE_RANK[domain.dimension]


def factorisation(prefix: str, matrix: PETSc.Mat, definite: bool) -> dict[str, object]:
    """PETSc's own factors solve faster than MUMPS's, but are serial and do not pivot."""
    own = definite and (matrix.comm.size == 1 or matrix.size[0] <= _COARSEST)
    outer: dict[str, object] = {f"{prefix}ksp_type": "preonly"}
    if own and matrix.comm.size > 1:
        outer[f"{prefix}pc_type"], prefix = "redundant", f"{prefix}redundant_"
    options = {
        "pc_type": "cholesky" if definite else "lu",
        "pc_factor_mat_solver_type": "petsc" if own else "mumps",
        **({"pc_factor_mat_ordering_type": "nd"} if own else {"mat_mumps_icntl_14": 100}),
    }
    return outer | {prefix + key: value for key, value in options.items()}


def reason(ksp: PETSc.KSP) -> str:
    return next((name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == ksp.reason), str(ksp.reason))


def _galerkin_levels(matrix: PETSc.Mat, fixed: np.ndarray, prolongations: Sequence[PETSc.Mat]) -> list[Level]:
    """It takes the fixed vertices out of the prolongations, in place."""
    levels, is_fixed = [Level(matrix, None)], matrix.createVecLeft()
    is_fixed.array[:] = fixed[: is_fixed.local_size]
    for prolongation in prolongations:
        if prolongation.size[0] <= _COARSEST:
            break
        free, coarse_free = is_fixed.duplicate(), prolongation.createVecRight()
        free.array[:] = 1 - is_fixed.array_r
        prolongation.multTranspose(is_fixed, coarse_free)
        is_fixed = coarse_free.duplicate()
        is_fixed.array[:] = coarse_free.array_r > 0
        coarse_free.array[:] = 1 - is_fixed.array_r
        prolongation.diagonalScale(free, coarse_free)
        coarse = levels[-1].matrix.ptap(prolongation)
        coarse.setDiagonal(is_fixed, PETSc.InsertMode.ADD_VALUES)
        levels.append(Level(without_zeros(coarse), prolongation))
        coarse.destroy()
    return levels


def without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    """A copy without the entries that are zero but for rounding, such as those opposite right angles."""
    starts, columns, values = matrix.getValuesCSR()
    kept = np.abs(values) >= 1e-14 * np.repeat(np.abs(matrix.getDiagonal().array_r), np.diff(starts))
    starts = np.concatenate([[0], np.cumsum(kept, dtype=PETSc.IntType)], dtype=PETSc.IntType)[starts]
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=(starts, columns[kept], values[kept]), comm=matrix.comm)


def _multigrid(pc: PETSc.PC, levels: list[Level], domain: Domain) -> dict[str, object]:
    if len(levels) == 1:
        return {"pc_type": "gamg"}
    pc.setType("mg")
    pc.setMGLevels(len(levels))
    for index, level in enumerate(reversed(levels)):
        pc.getMGSmoother(index).setOperators(level.matrix)
        if level.prolongation is not None:
            pc.setMGInterpolation(index + 1, level.prolongation)
    coarsest = levels[-1].matrix
    direct = coarsest.size[0] <= _DIRECT_WITHOUT_HIERARCHY[domain.dimension]
    coarse = factorisation("mg_coarse_", coarsest, definite=True) if direct else {"mg_coarse_pc_type": "gamg"}
    return {
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "jacobi",
        "mg_levels_ksp_richardson_scale": 0.8,
        **coarse,
    }
