"""The built-in interval, square and cube. Each rank makes its own block, for any number of boxes."""

from itertools import permutations

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from bregman_hpc.mesh.domain import Domain, interpolation_matrix
from bregman_hpc.mesh.meshing import NO_OVERLAP, label_sides, parallel_plex

# Tags 1 to 6, as on Firedrake's utility meshes: low and high x, y and z.
_SIDES = ("left", "right", "bottom", "top", "back", "front")


class _Blocks:
    """A grid with `side` points along each axis, split into one block for each rank and numbered block by block."""

    def __init__(self, dimension: int, side: int, comm: MPI.Comm) -> None:
        self.ranks = MPI.Compute_dims(comm.size, dimension)[::-1]
        self.edges = [np.arange(count + 1) * side // count for count in self.ranks]
        sizes = np.prod(
            [np.diff(e)[b] for e, b in zip(self.edges, self._block(np.arange(comm.size)), strict=True)], axis=0
        )
        self.starts = np.cumsum(sizes) - sizes
        self.size = int(sizes[comm.rank])
        self.rank = comm.rank

    def _block(self, rank: np.ndarray | int) -> tuple[np.ndarray, ...]:
        return np.unravel_index(rank, self.ranks, order="F")

    def own(self) -> np.ndarray:
        """The indices of this rank's points, with x running fastest."""
        axes = [
            np.arange(e[b], e[b + 1], dtype=np.int32) for e, b in zip(self.edges, self._block(self.rank), strict=True)
        ]
        return np.column_stack([grid.ravel(order="F") for grid in np.meshgrid(*axes, indexing="ij")])

    def number(self, indices: np.ndarray) -> np.ndarray:
        rank, within = np.zeros((2, len(indices)), dtype=np.int64)
        for axis in reversed(range(len(self.edges))):
            edges, i = self.edges[axis], indices[:, axis]
            block = np.repeat(np.arange(len(edges) - 1), np.diff(edges))[i]
            rank = rank * self.ranks[axis] + block
            within = within * np.diff(edges)[block] + i - edges[block]
        return (self.starts[rank] + within).astype(PETSc.IntType)


def box_domain(dimension: int, boxes: int, extent: tuple[float, float], comm: MPI.Intracomm) -> Domain:
    """`boxes` boxes along each side of extent^dimension, cut into simplices as Firedrake cuts them."""
    low, high = extent
    plex = _box_plex(dimension, boxes, np.linspace(low, high, boxes + 1), comm)
    mesh = fd.Mesh(plex, reorder=False, distribution_parameters={**NO_OVERLAP, "partition": False}, comm=comm)

    points = (mesh.coordinates.dat.data_ro.reshape(-1, dimension) - low) / (high - low)
    prolongations = []
    while boxes > 4:
        boxes = (boxes + 1) // 2
        coarse = _Blocks(dimension, boxes + 1, comm)
        corners, weights = _simplex_around(points * boxes, boxes)
        columns = np.column_stack([coarse.number(corner) for corner in corners])
        prolongations.append(interpolation_matrix(comm, columns, weights, coarse.size))
        points = coarse.own() / boxes
    return Domain(mesh, prolongations, side_names={name: i + 1 for i, name in enumerate(_SIDES[: 2 * dimension])})


def _box_plex(dimension: int, boxes: int, axis: np.ndarray, comm: MPI.Intracomm) -> PETSc.DMPlex:
    grid, origins = _Blocks(dimension, boxes + 1, comm), _Blocks(dimension, boxes, comm).own()
    # Each simplex of a box is a walk along the axes from one corner to the opposite one.
    steps = np.eye(dimension, dtype=np.int32)
    walks = np.array(
        [np.cumsum([0 * steps[0], *steps[list(order)]], axis=0) for order in permutations(range(dimension))]
    )
    offsets = _mirrored(walks.reshape(-1, dimension), 1)
    cells = np.column_stack([grid.number(origins + offset) for offset in offsets]).reshape(-1, dimension + 1)
    plex = parallel_plex(cells, axis[grid.own()], comm)

    local, sides = np.unique(cells), {}
    for tag in range(1, 2 * dimension + 1):
        direction, end = divmod(tag - 1, 2)
        outer = np.flatnonzero(origins[:, direction] == end * (boxes - 1))
        on_side = offsets[:, direction].reshape(len(walks), -1) == end
        facets = [
            cells[outer * len(walks) + w][:, on_side[w]] for w in np.flatnonzero(on_side.sum(axis=1) == dimension)
        ]
        sides[tag] = np.searchsorted(local, np.vstack(facets))
    label_sides(plex, sides)
    return plex


def _mirrored(x: np.ndarray, width: int) -> np.ndarray:
    """Squares are cut from top left to bottom right, which is the mirror image of the walks' diagonal."""
    return np.column_stack([width - x[:, 0], x[:, 1]]) if x.shape[1] == 2 else x


def _simplex_around(points: np.ndarray, boxes: int) -> tuple[list[np.ndarray], np.ndarray]:
    """The grid indices of the corners of the simplex that holds each point, and its barycentric coordinates."""
    points = _mirrored(points, boxes)
    corner = np.clip(points.astype(np.int32), 0, boxes - 1)
    order = np.argsort(corner - points, axis=1)
    fractions = np.take_along_axis(points - corner, order, axis=1)
    corners = [corner]
    for direction in order.T:
        corners.append(corners[-1] + (direction[:, None] == np.arange(points.shape[1])))
    return [_mirrored(corner, boxes) for corner in corners], -np.diff(fractions, axis=1, prepend=1, append=0)
