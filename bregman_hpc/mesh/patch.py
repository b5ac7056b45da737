"""A set of cells or facets, and the P1 integrals over it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from bregman_hpc.mesh.vertices import Vertices

_SOURCE = Path(__file__).with_name("patch.c")


@dataclass(frozen=True)
class Patch:
    """This rank's share of some simplices. Each has its vertices, its measure, its group of parts and its cell.

    `cell` is None in the patch of all cells. Around an axis, measures and integrals are those of the revolved patch.
    """

    vertices: Vertices
    corners: np.ndarray
    volume: np.ndarray
    group: np.ndarray
    cell: np.ndarray | None

    @classmethod
    def of(cls, vertices: Vertices, corners: np.ndarray, group: np.ndarray, cell: np.ndarray | None = None) -> "Patch":
        """The corners are sorted, since their order would depend on the partition, and quadrature points too."""
        patch = cls(vertices, np.array(corners, dtype=np.int32, order="C"), np.empty(len(corners)), group, cell)
        patch.loop("sort_and_measure", vertices.order.places, vertices.coordinates, patch.volume)
        return patch

    def revolved(self, vertices: Vertices) -> "Patch":
        """The same simplices, on vertices that have a `ring`."""
        assert vertices.ring is not None
        vertices.kernels(_SOURCE, self.dimension + 1)  # all ranks together, as in `of`: later, one may loop alone
        return replace(self, vertices=vertices, volume=self.volume * vertices.ring[self.corners].mean(axis=1))

    def __len__(self) -> int:
        return len(self.volume)

    def __getitem__(self, rows: np.ndarray | slice) -> "Patch":
        """For a slice or an array of indices."""
        corners = self.corners[rows] if isinstance(rows, slice) else np.take(self.corners, rows, axis=0)
        return replace(self, corners=corners, volume=self.volume[rows], group=self.group[rows], cell=self._cell(rows))

    def _cell(self, rows: np.ndarray | slice) -> np.ndarray:
        if self.cell is not None:
            return self.cell[rows]
        return np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows.astype(np.int32)

    @property
    def dimension(self) -> int:
        return self.corners.shape[1] - 1

    @property
    def is_boundary(self) -> bool:
        return self.dimension < self.vertices.coordinates.shape[1]

    @cached_property
    def measure(self) -> float:
        return float(self.vertices.comm.allreduce(self.volume.sum()))

    def loop(self, name: str, *arguments: object) -> None:
        """Call a function of patch.c on these simplices."""
        self.vertices.kernels(_SOURCE, self.dimension + 1)(name, len(self), self.corners, *arguments)

    def touched(self) -> np.ndarray:
        """Which local vertices belong to the patch, on this rank or another."""
        return self.vertices.update(self.lumped()) > 0

    def lumped(self) -> np.ndarray:
        return self.mass(np.ones(len(self.vertices.numbers)))

    def mass(self, x: np.ndarray) -> np.ndarray:
        """M x."""
        result = self.vertices.zeros()
        self.loop("add_mass", self.volume, self.vertices.ring, x, result)
        return self.vertices.accumulate(result)

    def unmass(self, load: np.ndarray) -> np.ndarray:
        """M⁻¹ load on the patch, to 10⁻¹². It is a fixed polynomial in M, and so exactly linear and symmetric."""
        lumped = self.lumped()
        least = 1 / (self.dimension + 2 + self.vertices.is_axisymmetric)  # M is from this to 1 times its lumped form
        inverse = np.divide(1, lumped, out=self.vertices.zeros(), where=lumped > 0)
        x = self.vertices.zeros()
        degree = math.ceil(math.log(5e-13) / math.log((1 - least**0.5) / (1 + least**0.5)))
        for root in np.cos(np.pi * (np.arange(degree) + 0.5) / degree)[_alternating(degree)]:  # Chebyshev's
            x += self.vertices.update(inverse * (load - self.mass(x))) * (2 / (1 + least + (1 - least) * root))
        return x

    def norm(self, x: np.ndarray) -> float:
        return math.sqrt(max(self.vertices.dot(x, self.mass(x)), 0))

    def load(self, values: np.ndarray) -> np.ndarray:
        """(f, φ_i) for the f that is linear on each simplex, with these values at its corners, or one row for all."""
        if values.ndim == 1:
            return values[0] * self.lumped()
        result = self.vertices.zeros()
        self.loop("add_load", self.volume, self.vertices.ring, values, result)
        return self.vertices.accumulate(result)

    def density(self) -> np.ndarray:
        """The weight of integrals at the corners, over its mean on each simplex. It is one row of 1 in the plane."""
        if self.vertices.ring is None:
            return np.ones(self.dimension + 1)
        at = self.vertices.ring[self.corners]
        return at / at.mean(axis=1, keepdims=True)

    def means(self, values: np.ndarray) -> np.ndarray:
        """On each simplex, of a function as `load` takes it. One row for all gives one mean."""
        n = self.dimension + 1
        if values.ndim == 1 or not self.vertices.is_axisymmetric:
            return np.asarray(values @ np.full(n, 1 / n))
        return np.einsum("ni,ni->n", values, n + self.density()) / (n * (n + 1))

    def points(self, nodes: np.ndarray) -> np.ndarray:
        """The points with these barycentric coordinates in each simplex, one to a row."""
        points = np.empty((self.vertices.coordinates.shape[1], len(self) * len(nodes)))
        self.loop("node_points", self.vertices.coordinates, len(nodes), np.ascontiguousarray(nodes), points)
        return points.T

    def centroids(self) -> np.ndarray:
        return self.points(np.full((1, self.dimension + 1), 1 / (self.dimension + 1)))

    def oriented(self) -> np.ndarray:
        """The corners of cells, in an order that gives each a positive volume."""
        corners = np.empty_like(self.corners)
        self.loop("orient", self.vertices.coordinates, corners)
        return corners

    def diameters(self) -> np.ndarray:
        squares = np.empty(len(self))
        self.loop("diameters_squared", self.vertices.coordinates, squares)
        return np.sqrt(squares)


def _alternating(count: int) -> np.ndarray:
    """First, last, second, second last, …: in this order the factors of a polynomial do not amplify rounding."""
    return np.column_stack([np.arange(count), np.arange(count)[::-1]]).ravel()[:count]


def barycentric(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The coordinates of points (n, q, d) in simplices (n, k, d), or of their projections, as (n, q, k)."""
    edges, offsets = corners[:, 1:] - corners[:, :1], (points - corners[:, :1]).swapaxes(1, 2)
    if edges.shape[1] == edges.shape[2]:
        rest = np.linalg.solve(edges.swapaxes(1, 2), offsets)
    else:
        rest = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ offsets)
    return np.concatenate([1 - rest.sum(axis=1, keepdims=True), rest], axis=1).swapaxes(1, 2)


def chunks(count: int, size: int = 8192) -> Iterator[slice]:
    """Slices small enough for temporary arrays to stay in the cache."""
    return (slice(start, start + size) for start in range(0, count, size))
