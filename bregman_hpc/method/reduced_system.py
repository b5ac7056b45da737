"""Newton's system on the inactive set, (M_I + α⁻¹ M_I S*S M_I) x = M_I v, for a PETSc Krylov solver.

M_I is the natural preconditioner, but it is singular, and badly scaled on thin cuts. No solve with it is needed if
each residual M_I r travels with r itself. So a vector has three blocks. An iterate is [x, 0, 0], and its image is
[M_I r, r, dy] with r = x + α⁻¹ S* dy and dy = S M_I x. The product of one of each is then the L² product on
the inactive set, and the final residual brings the changes of q and y everywhere without another solve.
"""

import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from bregman_hpc.errors import ConvergenceError
from bregman_hpc.interfaces import Mass, Model, Preconditioner
from bregman_hpc.krylov import reason, set_up, solve, users_rtol
from bregman_hpc.parallel import total

# The share of a solve's tolerance that inexact products may use up, and the loosest that one may be. Looser products
# take fewer multigrid cycles, until they cost Krylov iterations.
PRODUCT_SHARE, LOOSEST_PRODUCT = 0.3, 0.1
# After the first iteration, products are loosened as the error has fallen, by at most this factor.
_MOST_RELAXATION = 100


class Direction(NamedTuple):
    q: np.ndarray  # x, plus the preconditioned residual
    y: np.ndarray  # S M_I x
    energy: float  # (x, q) on the inactive set
    error: float  # about what is left in q, on the inactive set
    iterations: int


class Task(NamedTuple):
    mass: Mass
    alpha: float
    rtol: float
    product_rtol: float
    preconditioner: Preconditioner | None


class ReducedOperator:
    """PETSc's callbacks: the product, the preconditioner and the convergence test."""

    task: Task

    def __init__(self, model: Model) -> None:
        self.model, self.comm = model, model.penalty.space.comm
        controls, data = len(model.penalty.space.zeros()), len(model.observation.space.zeros())
        self._ends, self.size = [controls, 2 * controls], 2 * controls + data
        self.residual: PETSc.Vec | None = None
        self.correction: PETSc.Vec | None = None
        self.error = 0.0

    def mult(self, matrix: PETSc.Mat, iterate: PETSc.Vec, image: PETSc.Vec) -> None:
        x, mass = self.blocks(iterate)[0], self.task.mass
        y, r = self.model.respond(mass @ x, self.task.product_rtol)
        r *= 1 / self.task.alpha
        r += x
        self.store(image, mass @ r, r, y)

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, iterate: PETSc.Vec) -> None:
        (load, r, _), self.residual, self.correction = self.blocks(residual), residual, iterate
        self.store(iterate, r - self.task.preconditioner(load) if self.task.preconditioner else r, 0, 0)

    def converged(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        """The preconditioned residual z estimates the error. The test is ‖z‖ ≤ rtol ‖x‖ on the inactive set."""
        task, (load, r, _, z) = self.task, self.remainder(ksp)
        x, plain = self.blocks(ksp.getSolution())[0], load @ r
        squares = plain, (task.mass @ z) @ z if task.preconditioner else plain, (task.mass @ x) @ x if iteration else 0
        residual, error, size = total(self.comm, *squares)
        if not math.isfinite(error):
            return ksp.ConvergedReason.DIVERGED_NANORINF
        before, self.error = self.error, math.sqrt(max(error, 0))
        if error <= task.rtol**2 * size:
            return ksp.ConvergedReason.CONVERGED_RTOL
        if iteration == 0 and task.preconditioner and residual > 0:
            # The products' errors reach q in proportion to the right-hand side, which now proves this much larger.
            looser = math.sqrt(task.product_rtol * PRODUCT_SHARE * task.rtol * min(math.sqrt(error / residual), 1))
            self.task = task._replace(product_rtol=max(looser, task.product_rtol))
        if iteration == 1 and self.error < before:  # later directions are that much smaller, and so are their errors
            self.task = task._replace(
                product_rtol=min(task.product_rtol * min(before / self.error, _MOST_RELAXATION), LOOSEST_PRODUCT)
            )
        return ksp.ConvergedReason.DIVERGED_MAX_IT if iteration >= ksp.max_it else ksp.ConvergedReason.ITERATING

    def remainder(self, ksp: PETSc.KSP) -> list[np.ndarray]:
        """The residual's blocks, and then z. Conjugate gradients have just made both, which saves copies."""
        if ksp.getType() != "cg" or ksp.getNormType() != ksp.NormType.NATURAL:
            residual = ksp.buildResidual()
            self.apply(ksp.pc, residual, residual.duplicate())
        return [*self.blocks(self.residual), self.blocks(self.correction)[0]]

    def blocks(self, vector: PETSc.Vec) -> list[np.ndarray]:
        return np.split(vector.array_r, self._ends)

    def store(self, vector: PETSc.Vec, *blocks: np.ndarray | float) -> None:
        with vector as array:
            for place, block in zip(np.split(array, self._ends), blocks, strict=True):
                place[:] = block


class ReducedSystem:
    """The operator and its solver, whose options prefix is `newton_`."""

    def __init__(self, model: Model) -> None:
        self.operator, self._rtol = ReducedOperator(model), users_rtol("newton_")
        self._make_solver()

    def _make_solver(self) -> None:
        operator = self.operator
        matrix = PETSc.Mat().createPython([(operator.size, None)] * 2, operator, comm=operator.comm)
        self._solution, self._rhs = matrix.createVecs()
        self.ksp = ksp = PETSc.KSP().create(operator.comm)
        ksp.setOperators(matrix)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(operator)
        ksp.setConvergenceTest(operator.converged)
        set_up(ksp, "newton_", {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_max_it": 2000})

    def solve(self, task: Task, v: np.ndarray) -> Direction:
        if self.ksp is None:
            self._make_solver()
        operator, ksp = self.operator, self.ksp
        if self._rtol < task.rtol:
            task = task._replace(rtol=self._rtol, product_rtol=max(task.product_rtol * self._rtol / task.rtol, 1e-12))
        operator.task = task
        operator.store(self._rhs, task.mass @ v, v, 0)
        try:
            solve(ksp, self._rhs, self._solution)
        except BaseException:
            self.ksp = None
            raise
        # For a tiny α, rounding can cost the last digits of definiteness. The iterate so far still serves Newton.
        reasons = ksp.ConvergedReason
        is_rounding = ksp.its > 1 and ksp.reason in (reasons.DIVERGED_INDEFINITE_PC, reasons.DIVERGED_INDEFINITE_MAT)
        if ksp.reason < 0 and not is_rounding:
            raise ConvergenceError(
                f"The Newton system's Krylov solver failed at alpha = {task.alpha:g}: {reason(ksp)} after {ksp.its} "
                "iterations."
            )
        if ksp.reason == reasons.DIVERGED_INDEFINITE_MAT:  # z has been overwritten by then
            operator.apply(ksp.pc, operator.residual, operator.correction)
        x, (_, _, y, z) = operator.blocks(self._solution)[0], operator.remainder(ksp)
        q = x + z
        return Direction(q, -y, total(operator.comm, (task.mass @ x) @ q)[0], operator.error, ksp.its)
