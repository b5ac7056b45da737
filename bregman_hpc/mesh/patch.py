"""A set of cells or facets, and the P1 integrals over it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bregman_hpc.mesh import kernels
from bregman_hpc.mesh.vertices import Vertices


@dataclass(frozen=True)
class Patch:
    """This rank's share of some simplices. Each has its vertices, its measure, its cell and its DMPlex point."""

    vertices: Vertices
    corners: np.ndarray
    volume: np.ndarray
    cell: np.ndarray
    point: np.ndarray

    @classmethod
    def of(cls, vertices: Vertices, corners: np.ndarray, cell: np.ndarray, point: np.ndarray) -> "Patch":
        # Firedrake's order of a cell's vertices depends on the partition, and quadrature points would too.
        by_place = np.argsort(vertices.order.places[corners], axis=1)
        corners = np.ascontiguousarray(np.take_along_axis(corners, by_place, axis=1), dtype=np.int32)
        volume = np.empty(len(corners))
        for chunk in chunks(len(corners)):
            x = vertices.coordinates[corners[chunk]]
            edges = x[:, 1:] - x[:, :1]
            square = edges.shape[1] == edges.shape[2]
            volume[chunk] = (
                np.abs(np.linalg.det(edges)) if square else np.linalg.det(edges @ edges.swapaxes(1, 2)) ** 0.5
            )
        return cls(vertices, corners, volume / math.factorial(corners.shape[1] - 1), cell, point)

    def __len__(self) -> int:
        return len(self.volume)

    def __getitem__(self, rows: np.ndarray | slice) -> "Patch":
        return replace(
            self, corners=self.corners[rows], volume=self.volume[rows], cell=self.cell[rows], point=self.point[rows]
        )

    @property
    def dimension(self) -> int:
        return self.corners.shape[1] - 1

    @property
    def is_boundary(self) -> bool:
        return self.dimension < self.vertices.coordinates.shape[1]

    @cached_property
    def measure(self) -> float:
        return float(self.vertices.comm.allreduce(self.volume.sum()))

    @cached_property
    def kernel(self) -> kernels.Kernels:
        return kernels.Kernels(self.dimension + 1, self.vertices.comm)

    def touched(self) -> np.ndarray:
        """Which local vertices belong to the patch, on this rank or another."""
        flags = self.vertices.zeros()
        flags[self.corners] = 1
        return self.vertices.update(self.vertices.accumulate(flags)) > 0

    def mass(self, x: np.ndarray) -> np.ndarray:
        """M x."""
        result = self.vertices.zeros()
        self.kernel("add_mass", kernels.cells(self.corners, self.volume), x, result)
        return self.vertices.accumulate(result)

    def norm(self, x: np.ndarray) -> float:
        return math.sqrt(max(self.vertices.dot(x, self.mass(x)), 0))

    def load(self, values: np.ndarray) -> np.ndarray:
        """(f, φ_i) for the f that is linear on each simplex, with these values at its corners."""
        result, n = self.vertices.zeros(), self.dimension + 1
        weight, sums = self.volume / (n * (n + 1)), values.sum(axis=1)
        for i in range(n):
            result += np.bincount(self.corners[:, i], weight * (sums + values[:, i]), len(result))
        return self.vertices.accumulate(result)

    def barycentric(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The coordinates of each point in the simplex of its row, or of its projection onto that simplex."""
        return barycentric(self.vertices.coordinates[self.corners[rows]], points[:, None])[:, 0]

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points that lie in a local simplex: their indices, the simplices and barycentric coordinates."""
        by_x = np.argsort(points[:, 0])
        arguments = (
            kernels.cells(self.corners, self.volume),
            self.vertices.coordinates,
            points.shape[1],
            points[by_x],
            len(points),
        )
        pairs = np.empty((self.kernel("boxes_around", *arguments, None, 0), 2), dtype=np.int64)
        self.kernel("boxes_around", *arguments, pairs, len(pairs))
        index, rows = by_x[pairs[:, 0]], pairs[:, 1]
        weights = self.barycentric(rows, points[index])
        projection = np.einsum("ni,nid->nd", weights, self.vertices.coordinates[self.corners[rows]])
        on_it = np.abs(projection - points[index]).max(axis=1) <= 1e-9 * np.ptp(self.vertices.box, axis=0).max()
        inside = np.flatnonzero(on_it & (weights.min(axis=1) > -1e-9))
        inside = inside[np.unique(index[inside], return_index=True)[1]]
        return index[inside], rows[inside], weights[inside]


def barycentric(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The coordinates of points (n, q, d) in simplices (n, k, d), as (n, q, k)."""
    edges, offsets = corners[:, 1:] - corners[:, :1], (points - corners[:, :1]).swapaxes(1, 2)
    if edges.shape[1] == edges.shape[2]:
        rest = np.linalg.solve(edges.swapaxes(1, 2), offsets)
    else:
        rest = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ offsets)
    return np.concatenate([1 - rest.sum(axis=1, keepdims=True), rest], axis=1).swapaxes(1, 2)


def chunks(count: int, size: int = 8192) -> Iterator[slice]:
    """Slices small enough for temporary arrays to stay in the cache."""
    return (slice(start, start + size) for start in range(0, count, size))
