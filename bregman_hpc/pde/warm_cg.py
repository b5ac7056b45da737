"""Conjugate gradients for a guess that is already close."""

import math

import numpy as np
from petsc4py import PETSc

from bregman_hpc.parallel import total

# The cycles over which the rate is averaged. Fewer notice a slow method sooner, and mistake a bad cycle for one.
_WINDOW = 6
# A slower rate counts as this. It caps the margin on the tolerance at 380, which rounding still lets a solve meet.
_SLOWEST_COUNTED = 0.95


class WarmCG:
    """The preconditioned residual estimates the error, and is measured in the lumped L² norm.

    Once it is small enough it is added to the solution instead of being dropped, so a good guess costs one multigrid
    cycle. A solve is given up if several cycles in a row leave more than `slowest` of the error, on average.
    """

    def __init__(self, weights: np.ndarray, slowest: float) -> None:
        self.weights, self.slowest = weights, slowest
        self.rate = 0.0  # the worst such average so far
        self.work: list[PETSc.Vec] = []

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        matrix, comm, reasons = ksp.getOperators()[0], ksp.comm.tompi4py(), ksp.ConvergedReason
        self.work = self.work or [x.duplicate() for _ in range(3)]
        residual, correction, direction = self.work
        if ksp.getInitialGuessNonzero():
            matrix.mult(x, residual)
            residual.aypx(-1, b)
        else:
            b.copy(residual)
        errors, previous = list[float](), math.nan
        for cycle in range(ksp.max_it):
            ksp.pc.apply(residual, correction)
            z = correction.array_r
            errors.append(error := math.sqrt(total(comm, np.einsum("i,i,i", z, z, self.weights))[0]))
            ksp.its, ksp.norm = cycle + 1, error
            ksp.monitor(cycle, error)
            if not math.isfinite(error):
                ksp.reason = reasons.DIVERGED_NANORINF
                return
            if cycle >= _WINDOW:
                self.rate = max(self.rate, (error / errors[-1 - _WINDOW]) ** (1 / _WINDOW))
            # What is left after this correction grows with the condition number, which the rate reveals.
            margin = ((1 + self.rate) / (1 - min(self.rate, _SLOWEST_COUNTED))) ** 2 / 4
            if margin * error <= max(ksp.atol / math.sqrt(x.size), ksp.rtol * errors[0]):
                x.axpy(1, correction)
                ksp.reason = reasons.CONVERGED_ATOL
                return
            if self.rate > self.slowest:
                break
            energy = residual.dot(correction)
            direction.axpby(1, energy / previous if cycle else 0, correction)
            matrix.mult(direction, correction)
            curvature = direction.dot(correction)
            if not (energy > 0 and curvature > 0):
                ksp.reason = reasons.DIVERGED_INDEFINITE_MAT
                return
            x.axpy(energy / curvature, direction)
            residual.axpy(-energy / curvature, correction)
            previous = energy
        ksp.reason = reasons.DIVERGED_MAX_IT
