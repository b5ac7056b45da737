"""The control u = P(q): a P1 function, shrunk by a threshold and clipped to the bounds, integrated exactly."""

import copy
import ctypes
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from bregman_hpc.assembly.mass import MassMatrix
from bregman_hpc.fields.evaluation import LinearPart
from bregman_hpc.fields.points import locate
from bregman_hpc.interfaces import Comparison
from bregman_hpc.kernels.library import address
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.parallel import total

_SOURCE = Path(__file__).with_name("clipping.c")
# Stands for a missing bound, because the kernels interpolate between values and ∞ − ∞ is not a number.
_UNBOUNDED = 1e150


class _Cells(ctypes.Structure):
    _fields_ = [
        ("count", ctypes.c_int64),
        *((name, ctypes.c_void_p) for name in ("vertices", "volume", "lower", "upper", "ring")),
        ("lower_stride", ctypes.c_int64),
        ("upper_stride", ctypes.c_int64),
    ]


class Reference(NamedTuple):
    """A field to measure against. Consecutive simplices with the same corner values share a row of the table."""

    rows: np.ndarray
    table: np.ndarray
    remainder: float

    @classmethod
    def of(cls, patch: Patch, field: LinearPart) -> "Reference":
        values = np.broadcast_to(field.values, patch.corners.shape)
        is_new = np.zeros(len(patch), dtype=bool)
        is_new[:1] = True
        for corner in values.T:
            is_new[1:] |= corner[1:] != corner[:-1]
        return cls(np.cumsum(is_new, dtype=np.int32) - 1, values.compress(is_new, axis=0), field.remainder)


class Projection:
    """P on a patch. Each bound is one row of corner values for every simplex, or a single row for all."""

    def __init__(self, patch: Patch, lower: np.ndarray, upper: np.ndarray) -> None:
        self.patch, self.threshold = patch, 0.0
        self.lower, self.upper = (np.clip(bound, -_UNBOUNDED, _UNBOUNDED, order="C") for bound in (lower, upper))
        strides = [patch.dimension + 1 if bound.ndim == 2 else 0 for bound in (lower, upper)]
        reals = (address(array, float) for array in (patch.volume, self.lower, self.upper))
        ring = None if patch.vertices.ring is None else address(patch.vertices.ring, float)
        self._cells = _Cells(len(patch), address(patch.corners, np.int32), *reals, ring, *strides)
        self._kernel = patch.vertices.kernels(_SOURCE, patch.dimension + 1)

    @classmethod
    def unbounded(cls, patch: Patch) -> "Projection":
        infinity = np.full(patch.dimension + 1, np.inf)
        return cls(patch, -infinity, infinity)

    def with_threshold(self, threshold: float) -> "Projection":
        other = copy.copy(self)
        other.threshold = float(threshold)
        return other

    @PETSc.Log.EventDecorator("CutCellLoad")
    def load(self, q: np.ndarray) -> np.ndarray:
        """(P(q), φ_i)."""
        result = self.patch.vertices.zeros()
        self._kernel("add_load", self._cells, q, self.threshold, result)
        return self.patch.vertices.accumulate(result)

    @PETSc.Log.EventDecorator("CutCellMass")
    def inactive_mass(self, q: np.ndarray) -> MassMatrix:
        """M_I, the mass matrix over the set where P(q) follows q."""
        patch, n = self.patch, self.patch.dimension + 1
        kind = np.empty(len(patch), dtype=np.int8)
        self._kernel("classify", self._cells, q, self.threshold, kind)
        cut, whole = np.flatnonzero(kind == 2), kind == 1
        entries = np.zeros((len(cut), n, n))
        self._kernel("inactive_mass", self._cells, q, self.threshold, len(cut), cut, entries)
        return MassMatrix(patch, patch if whole.all() else patch[np.flatnonzero(whole)], patch[cut], entries)

    @PETSc.Log.EventDecorator("CutCellCompare")
    def compare(self, q: np.ndarray, q2: np.ndarray, other: "Projection | None" = None) -> Comparison:
        """`other` projects q2, if it has another threshold."""
        sums = np.zeros(4)
        self._kernel("compare", self._cells, q, self.threshold, q2, (other or self).threshold, sums)
        pairing, distance, size, inactive = total(self.patch.vertices.comm, *sums)
        return Comparison(max(pairing, 0), math.sqrt(distance), math.sqrt(size), inactive / self.patch.measure)

    @PETSc.Log.EventDecorator("CutCellError")
    def error(self, q: np.ndarray, reference: Reference) -> float:
        """‖P(q) − reference‖."""
        local = np.array([reference.remainder])
        self._kernel("error_squared", self._cells, q, self.threshold, reference.rows, reference.table, local)
        return math.sqrt(total(self.patch.vertices.comm, local[0])[0])

    def integral(self, q: np.ndarray, weight: Reference | None = None) -> float:
        """(P(q), weight). The default weight is 1."""
        rows, table = weight[:2] if weight else (None, np.ones(self.patch.dimension + 1))
        local = np.zeros(1)
        self._kernel("integral", self._cells, q, self.threshold, rows, table, local)
        return total(self.patch.vertices.comm, local[0])[0]

    def least(self, g: np.ndarray) -> float:
        """The least (g, u) over all u within the bounds, where g has a value at each corner. It may be −∞."""
        local, corners = np.zeros(1), g.reshape(self.patch.corners.shape)
        self._kernel("least", self._cells, g, local)
        if ((corners > 0) & (self.lower == -_UNBOUNDED)).any() or ((corners < 0) & (self.upper == _UNBOUNDED)).any():
            local[0] = -math.inf
        return total(self.patch.vertices.comm, local[0])[0]

    def at(self, q: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """P(q) at barycentric coordinates in some simplices, and −1, 0 or 1 for the lower, no or upper bound."""
        value = self._soft((q[self.patch.corners[rows]] * weights).sum(axis=1))
        lower, upper = (
            bound[0] if bound.ndim == 1 else (bound[rows] * weights).sum(axis=1) for bound in (self.lower, self.upper)
        )
        return np.clip(value, lower, upper), np.where((value <= lower) | (upper <= lower), -1, value >= upper)

    def sample(self, q: np.ndarray, points: np.ndarray) -> np.ndarray:
        """`at` for points that every rank passes, as two rows. They are NaN off the patch."""
        index, rows, weights = locate(self.patch, points)
        values = np.full((2, len(points)), -np.inf)
        values[:, index] = self.at(q, rows, weights)
        self.patch.vertices.comm.Allreduce(MPI.IN_PLACE, values, op=MPI.MAX)
        return np.where(np.isinf(values), np.nan, values)

    def nodal(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`at` for the vertices, with 0 off the patch. Where a bound jumps, a vertex gets its widest values."""
        lower, upper = -self._greatest(-self.lower), self._greatest(self.upper)
        value, inside = self._soft(q), self.patch.touched()
        active = (value >= upper).astype(np.int8)
        active[(value <= lower) | (upper <= lower)] = -1
        return np.where(inside, np.clip(value, lower, upper), 0), active * inside

    def _greatest(self, bound: np.ndarray) -> np.ndarray:
        if bound.ndim == 1:
            return bound[0]
        vertices = self.patch.vertices
        values = np.full(len(vertices.numbers), -np.inf)
        np.maximum.at(values, self.patch.corners.ravel(), bound.ravel())
        return vertices.update(vertices.accumulate(values, MPI.MAX))

    def _soft(self, q: np.ndarray) -> np.ndarray:
        return q - np.clip(q, -self.threshold, self.threshold) if self.threshold else q
