"""The control u = P(q): the pointwise projection of a P1 function onto the bounds, integrated exactly."""

import math
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from bregman_hpc.mesh import kernels
from bregman_hpc.mesh.mass import MassMatrix
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.parallel import total

# Stands for a missing bound, because the kernels interpolate between values and ∞ − ∞ is not a number.
_UNBOUNDED = 1e150


class Comparison(NamedTuple):
    pairing: float  # (P(q₂) − P(q), q₂ − q), which is at least distance²
    distance: float  # ‖P(q₂) − P(q)‖
    size: float  # ‖P(q₂)‖
    inactive: float  # the share of the patch on which q₂ lies between the bounds


class Projection:
    """P on a patch. Each bound is one row of corner values for every simplex, or a single row for all."""

    def __init__(self, patch: Patch, lower: np.ndarray, upper: np.ndarray) -> None:
        self.patch = patch
        self.lower, self.upper = (np.clip(bound, -_UNBOUNDED, _UNBOUNDED, order="C") for bound in (lower, upper))
        self._cells = kernels.cells(patch.corners, patch.volume, self.lower, self.upper)

    @classmethod
    def unbounded(cls, patch: Patch) -> "Projection":
        infinity = np.full(patch.dimension + 1, np.inf)
        return cls(patch, -infinity, infinity)

    @PETSc.Log.EventDecorator("CutCellLoad")
    def load(self, q: np.ndarray, base: np.ndarray | None = None) -> np.ndarray:
        """(P(q), φ_i), added to a base that is zero on the copied vertices."""
        result = self.patch.vertices.zeros() if base is None else base.copy()
        self.patch.kernel("add_load", self._cells, q, result)
        return self.patch.vertices.accumulate(result)

    @PETSc.Log.EventDecorator("CutCellMass")
    def inactive_mass(self, q: np.ndarray) -> MassMatrix:
        """M_I, the mass matrix over the set where q lies between the bounds."""
        patch, n = self.patch, self.patch.dimension + 1
        kind = np.empty(len(patch), dtype=np.int8)
        patch.kernel("classify", self._cells, q, kind)
        cut, whole = np.flatnonzero(kind == 2), kind == 1
        entries = np.zeros((len(cut), n, n))
        patch.kernel("inactive_mass", self._cells, q, len(cut), cut, entries)
        return MassMatrix(patch, slice(None) if whole.all() else whole, cut, entries)

    @PETSc.Log.EventDecorator("CutCellCompare")
    def compare(self, q: np.ndarray, q2: np.ndarray) -> Comparison:
        sums = np.zeros(4)
        self.patch.kernel("compare", self._cells, q, q2, sums)
        pairing, distance, size, inactive = total(self.patch.vertices.comm, *sums)
        return Comparison(max(pairing, 0), math.sqrt(distance), math.sqrt(size), inactive / self.patch.measure)

    @PETSc.Log.EventDecorator("CutCellError")
    def error(self, q: np.ndarray, linear_part: np.ndarray, remainder: float = 0.0) -> float:
        """‖P(q) − f‖, given f's projection onto the linear functions of each simplex and the local ‖rest‖²."""
        local = self.patch.kernel("error_squared", self._cells, q, linear_part)
        return math.sqrt(total(self.patch.vertices.comm, local + remainder)[0])

    def at(self, q: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """P(q) at barycentric coordinates in some simplices, and −1, 0 or 1 for the lower, no or upper bound."""
        value = (q[self.patch.corners[rows]] * weights).sum(axis=1)
        lower, upper = (
            bound[0] if bound.ndim == 1 else (bound[rows] * weights).sum(axis=1) for bound in (self.lower, self.upper)
        )
        return np.clip(value, lower, upper), np.where(value <= lower, -1, (value >= upper) * 1)

    def sample(self, q: np.ndarray, points: np.ndarray) -> np.ndarray:
        """`at` for points that every rank passes, as two rows. They are NaN off the patch."""
        index, rows, weights = self.patch.locate(points)
        values = np.full((2, len(points)), -np.inf)
        values[:, index] = self.at(q, rows, weights)
        self.patch.vertices.comm.Allreduce(MPI.IN_PLACE, values, op=MPI.MAX)
        return np.where(np.isinf(values), np.nan, values)

    def nodal(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`at` for the vertices, with 0 off the patch. Where a bound jumps, a vertex gets its widest values."""
        vertices, corners = self.patch.vertices, self.patch.corners
        widest = []
        for bound in (-self.lower, self.upper):
            values = np.full(len(q), -np.inf)
            for corner in range(corners.shape[1]):
                np.maximum.at(values, corners[:, corner], bound[..., corner])
            widest.append(vertices.update(vertices.accumulate(values, MPI.MAX)))
        lower, upper, inside = -widest[0], widest[1], np.isfinite(widest[1])
        return np.where(inside, np.clip(q, lower, upper), 0), np.where(q <= lower, -1, q >= upper) * inside
