"""The coarser levels of a mesh in a Firedrake MeshHierarchy, and the P1 interpolation between them."""

from collections.abc import Iterator
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.mg.utils import get_level
from mpi4py import MPI

from bregman_hpc.mesh import numbering
from bregman_hpc.mesh.prolongation import Prolongation
from bregman_hpc.mesh.vertices import Vertices

_SOURCE = Path(__file__).with_name("hierarchy.c")
# A fine vertex may have been moved this share of its coarse cell's height out of that cell, as onto a curved boundary.
_MOVED = 0.25


def vertices_of(mesh: fd.MeshGeometry) -> tuple[Vertices, np.ndarray]:
    """In Firedrake's numbering, with the corners of each local cell."""
    space = fd.FunctionSpace(mesh, "CG", 1)
    points, numbers = numbering.local_points(mesh).copy(), numbering.global_numbers(space)
    cells = np.ascontiguousarray(numbering.cell_nodes(space), np.int32)
    return Vertices(mesh.comm, points, numbers, numbering.owned_nodes(space)), cells


def coarser_levels(mesh: fd.MeshGeometry) -> Iterator[tuple[fd.MeshGeometry, Prolongation]]:
    """Each with the interpolation from it to the one before. They end at a level that does not cover the one before."""
    hierarchy, finest = get_level(mesh)
    if hierarchy is None or not hierarchy.nested or hierarchy.refinements_per_level != 1:
        return
    fine, fine_cells = vertices_of(mesh)
    for level in range(finest, 0, -1):
        coarse, coarse_cells = vertices_of(hierarchy[level - 1])
        parents = np.ascontiguousarray(hierarchy.fine_to_coarse_cells[level][:, 0], np.int32)
        holders, weights = np.full(fine.owned, -1, np.int32), np.zeros((fine.owned, fine_cells.shape[1]))
        arrays = (fine_cells, fine.coordinates, parents, coarse_cells, coarse.coordinates, fine.owned, holders, weights)
        fine.kernels(_SOURCE, fine_cells.shape[1])("in_parents", len(parents), *arrays)
        if mesh.comm.allreduce(holders.min(initial=0) < 0 or weights.min(initial=0) < -_MOVED, op=MPI.LOR):
            return
        counts = [mesh.comm.allreduce(numbering.owned_cells(hierarchy[i])) for i in (level, level - 1)]
        is_uniform = counts[0] == counts[1] << mesh.geometric_dimension
        columns = np.take(coarse.numbers, np.take(coarse_cells, holders, axis=0))
        columns, shares = (_edge_ends(columns, weights), None) if is_uniform else (columns, _within(weights))
        yield hierarchy[level - 1], Prolongation(mesh.comm, columns, shares, coarse.owned)
        fine, fine_cells = coarse, coarse_cells


def _edge_ends(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Uniform refinement makes each vertex the midpoint of two coarse ones, even if it has since been moved."""
    is_end = weights > 0.25
    first, last = columns[:, -1], columns[:, 0]
    for i in range(1, columns.shape[1]):
        first, last = (
            np.where(is_end[:, -1 - i], columns[:, -1 - i], first),
            np.where(is_end[:, i], columns[:, i], last),
        )
    return np.column_stack([first, last])


def _within(weights: np.ndarray) -> np.ndarray:
    """Rounding must not couple a vertex on a facet to the corner opposite."""
    weights[weights < 1e-6] = 0
    return weights / weights.sum(axis=1, keepdims=True)
