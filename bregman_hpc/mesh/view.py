"""The same mesh in Firedrake, for UFL fields and for results as Functions.

A refined or built-in mesh gets one only when it is asked for, as that takes longer than most whole runs.
"""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from bregman_hpc.mesh import numbering
from bregman_hpc.mesh.ghosts import Copier
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.mesh.plex import NO_OVERLAP, label, parallel_plex
from bregman_hpc.mesh.vertices import Vertices


class View:
    """`numbers` gives our global number of each of Firedrake's vertices, and `cell` its cell for each of ours."""

    def __init__(self, mesh: fd.MeshGeometry, vertices: Vertices, numbers: np.ndarray, cell: np.ndarray) -> None:
        self.mesh, self.space, self.cell = mesh, fd.FunctionSpace(mesh, "CG", 1), cell
        self._vertices, self._owned = vertices, numbering.owned_nodes(self.space)
        self._copier = Copier(vertices.comm, vertices.owned, numbers[: self._owned])

    @classmethod
    def of_mesh(cls, mesh: fd.MeshGeometry, vertices: Vertices) -> "View":
        return cls(mesh, vertices, vertices.numbers, np.arange(numbering.owned_cells(mesh)))

    @classmethod
    def built(cls, cells: Patch, regions: Mapping[int, np.ndarray], sides: Mapping[int, np.ndarray]) -> "View":
        """`regions` lists cells by tag, and `sides` facets, as rows of our local vertices."""
        vertices = cells.vertices
        corners = vertices.numbers[cells.corners]
        plex, used = parallel_plex(corners, vertices.coordinates[: vertices.owned], vertices.comm), np.unique(corners)
        label(plex, regions, {tag: np.searchsorted(used, vertices.numbers[rows]) for tag, rows in sides.items()})
        options = {**NO_OVERLAP, "partition": False}
        mesh = fd.Mesh(plex, reorder=False, distribution_parameters=options, comm=vertices.comm)
        (plex_corners, _, plex_cells), numbers = numbering.plex_points(mesh), np.zeros(len(used), np.int64)
        first_vertex = mesh.topology_dm.getDepthStratum(0)[0]
        numbers[numbering.cell_nodes(fd.FunctionSpace(mesh, "CG", 1))] = used[plex_corners - first_vertex]
        return cls(mesh, vertices, numbers, np.argsort(plex_cells))

    def function(self, x: np.ndarray, name: str) -> fd.Function:
        function, values = fd.Function(self.space, name=name), np.empty(self._owned)
        self._copier.fetch(np.ascontiguousarray(x[: self._vertices.owned], dtype=float), values)
        function.dat.data_wo[:] = values
        return function

    def values(self, function: Any) -> np.ndarray:
        """Of a P1 function on this mesh, at our vertices."""
        own = np.empty(self._vertices.owned)
        self._copier.deliver(np.array(function.dat.data_ro, dtype=float), own, MPI.REPLACE)
        return self._vertices.extended(own)
