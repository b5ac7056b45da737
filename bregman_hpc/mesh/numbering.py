"""How Firedrake numbers a mesh. Only this module knows, and it uses no name that Firedrake's pyop3 branch lacks."""

from typing import Any

import firedrake as fd
import numpy as np
from petsc4py import PETSc


def owned_nodes(space: Any) -> int:
    """They come before the copies of other ranks' nodes."""
    return len(fd.Function(space).dat.data_ro)


def global_numbers(space: Any) -> np.ndarray:
    """Of the owned nodes and the copies of a scalar space, as in Firedrake's matrices."""
    numbers, owned = fd.Function(space), owned_nodes(space)
    numbers.dat.data_wo[:] = (space.comm.exscan(owned) or 0) + np.arange(owned)
    return local_values(numbers).astype(PETSc.IntType)


def local_values(function: fd.Function) -> np.ndarray:
    """At the owned nodes and the copies. All ranks must ask together."""
    return np.asarray(function.dat.data_ro_with_halos)


def local_points(mesh: fd.MeshGeometry) -> np.ndarray:
    return local_values(mesh.coordinates).reshape(-1, mesh.geometric_dimension)


def cell_nodes(space: Any) -> np.ndarray:
    """A row for each local cell, the owned cells first."""
    return np.asarray(space.cell_node_list)


def owned_cells(mesh: fd.MeshGeometry) -> int:
    plex = mesh.topology_dm
    first, last = plex.getHeightStratum(0)
    copies = plex.getPointSF().getGraph()[1] if mesh.comm.size > 1 else np.empty(0)
    return int(last - first - np.count_nonzero((copies >= first) & (copies < last)))


def plex_points(mesh: fd.MeshGeometry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each owned cell, the DMPlex's numbers of its corners, of the facets opposite those, and of itself."""
    closure, n = mesh.cell_closure[: owned_cells(mesh)], mesh.geometric_dimension + 1
    # On an interval, facet i is vertex i.
    return closure[:, :n], closure[:, 1::-1] if n == 2 else closure[:, -1 - n : -1], closure[:, -1]
