"""A control that is constant on each of a few thousand boxes, the same on any ranks."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import splu

from bregman_hpc.model.control.space import ControlSpace

# More bins follow the mesh better, and each trial takes longer in proportion.
MOST_BINS = 2500
# The boxes are shifted by this share of their side, so that no regular mesh has vertices on their faces.
_SHIFT = 0.381966
_ROUNDS = 12


class Bins:
    """`weights` are their measures, `centres` their centroids, and `lower` and `upper` the control's mean bounds.

    Every rank holds all of that. Where a control has few enough entries, nearly each has a bin of its own.
    """

    def __init__(self, control: ControlSpace, most: int = MOST_BINS) -> None:
        self._control, self._comm, self.sparsity = control, control.space.comm, control.sparsity
        self._lumped, touched = control.lumped(), control.touched()
        self._points = control.points()
        low, self._sides = _box(self._comm, self._points[touched])
        entries = self._comm.allreduce(int(np.count_nonzero(self._lumped)))
        labels, count = _labelled(self._comm, self._points[touched] - low, self._sides, entries, most)
        self.indicator = sparse.csr_array(
            (np.ones(len(labels)), (np.flatnonzero(touched), labels)), shape=(len(touched), count)
        )
        self.weights = self.summed(self._lumped)
        self.centres = self.means(self._points.T).T
        self.lower, self.upper = self._mean_bounds(control)

    def with_bounds_of(self, control: ControlSpace) -> Self:
        """For another control on the same layers."""
        other = copy.copy(self)
        other.lower, other.upper = self._mean_bounds(control)
        return other

    def _mean_bounds(self, control: ControlSpace) -> list[np.ndarray]:
        return [self.means(np.where(self._lumped > 0, end, 0)) for end in control.bounds()]

    def place_text(self, centre: Sequence[float]) -> str:
        return self._control.place_text(centre)

    def __len__(self) -> int:
        return len(self.weights)

    def summed(self, loads: np.ndarray) -> np.ndarray:
        """Of a load, or of each row."""
        sums = np.ascontiguousarray(loads @ self.indicator)
        self._comm.Allreduce(MPI.IN_PLACE, sums)
        return sums

    def means(self, vectors: np.ndarray) -> np.ndarray:
        """Of a vector, or of each row."""
        if vectors.ndim == 1:
            return self.summed(vectors * self._lumped) / self.weights
        groups = np.array_split(vectors, len(vectors) // 16 + 1)  # a table may fill half of the memory
        return np.vstack([self.summed(group * self._lumped) for group in groups]) / self.weights

    def norm(self, u: np.ndarray) -> float:
        return float(np.sqrt(self.weights @ u**2))

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """−Δ between the bins: the area of each common face over the distance of the two centres."""
        edges, label = self._control.stiffness().tocoo(), self.indicator @ np.arange(len(self))
        first, second = label[edges.row].astype(int), label[edges.col].astype(int)
        apart = np.flatnonzero(first != second)
        step = self.centres[first[apart]] - self.centres[second[apart]]
        along = np.einsum("nd,nd->n", self._points[edges.row[apart]] - self._points[edges.col[apart]], step)
        entries = edges.data[apart] * along / np.einsum("nd,nd->n", step, step)
        local = sparse.csr_array((entries, (first[apart], second[apart])), shape=(len(self),) * 2)
        couplings = self._comm.allreduce(local).minimum(0)
        return sparse.csr_array(couplings - sparse.diags_array(couplings.sum(axis=1)))

    def extent(self) -> tuple[float, float]:
        """The longest side along which bins are neighbours, and the usual distance of two neighbours."""
        edges = sparse.triu(self.stiffness, 1).tocoo()
        steps = np.abs(self.centres[edges.row] - self.centres[edges.col])[edges.data < 0]
        if not len(steps):
            return 0.0, 0.0
        along = steps.mean(axis=0) > 0.01 * steps.mean(axis=0).max()
        return float(self._sides[along].max()), float(np.median(np.linalg.norm(steps, axis=1)))

    def smoothed(self, vectors: np.ndarray, length: float) -> np.ndarray:
        """(I − ℓ²Δ)⁻¹ of a vector, or of each row. It needs no other rank once `stiffness` is known."""
        if not length:
            return vectors
        factors = splu(sparse.csc_array(sparse.diags_array(self.weights) + length**2 * self.stiffness))
        return factors.solve(np.ascontiguousarray((vectors * self.weights).T)).T


def _box(comm: MPI.Comm, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest corner and the sides."""
    ends = np.array([-points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
    comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
    sides = ends.sum(axis=0)
    return -ends[0], np.where(sides < 1e-9 * sides.max(), 0, sides)


def _labelled(
    comm: MPI.Comm, points: np.ndarray, extent: np.ndarray, entries: int, most: int
) -> tuple[np.ndarray, int]:
    """Each point's box, for the smallest boxes that were tried of which not too many hold a point."""
    axes, factors = max(int(np.count_nonzero(extent)), 1), np.random.PCG64(0).random_raw(len(extent)) | np.uint64(1)

    def keys(side: float) -> tuple[np.ndarray, np.ndarray]:
        own = (points / side + _SHIFT).astype(np.uint64) @ factors
        return own, np.unique(np.concatenate(comm.allgather(np.unique(own))))

    side = (float(extent.max()) or 1.0) * (1e-7 if entries <= most else 2)
    best = latest = keys(side)
    for _ in range(_ROUNDS if entries > most else 0):
        side *= (len(latest[1]) / (0.9 * most)) ** (1 / axes)
        latest = keys(side)
        if len(best[1]) < len(latest[1]) <= most:
            best = latest
        if len(best[1]) > 0.75 * most:
            break
    return np.searchsorted(best[1], best[0]), len(best[1])
