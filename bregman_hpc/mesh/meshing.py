"""Distributed Firedrake meshes from cell lists."""

import ctypes
from collections.abc import Mapping

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from bregman_hpc.mesh.data import MeshData
from bregman_hpc.mesh.domain import REGIONS, SIDES, Domain

# Cell and boundary integrals need no layer of the neighbours' cells, which is slow to build.
NO_OVERLAP = {"overlap_type": (fd.DistributedMeshOverlapType.NONE, 0)}

# A mesh is partitioned once, so it is first refined until each rank can get this many cells.
_CELLS_PER_RANK = 100


def refined_domain(data: MeshData | None, refinements: int, comm: MPI.Intracomm) -> Domain:
    """Distribute the mesh that rank 0 holds, and refine it uniformly."""
    dimension, count, *names = comm.bcast(
        data and (data.coordinates.shape[1], len(data.cells), data.region_names, data.side_names)
    )
    if data is None:
        data = MeshData(np.empty((0, dimension)), np.empty((0, dimension + 1), int), {}, {}, {}, {})
    plex = PETSc.DMPlex().createFromCellList(dimension, data.cells.astype(PETSc.IntType), data.coordinates, comm=comm)
    plex.createLabel(REGIONS)
    for tag, cells in data.regions.items():
        plex.getLabel(REGIONS).setStratumIS(
            tag, PETSc.IS().createGeneral(cells.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        )
    label_sides(plex, data.sides)
    while refinements and count < _CELLS_PER_RANK * comm.size:
        plex, refinements, count = plex.refine(), refinements - 1, count * 2**dimension
    mesh = fd.Mesh(plex, distribution_parameters=NO_OVERLAP, comm=comm)
    if refinements:
        mesh = fd.MeshHierarchy(mesh, refinements)[-1]
    return Domain(mesh, None, *names)


def label_sides(plex: PETSc.DMPlex, sides: Mapping[int, np.ndarray]) -> None:
    """Tag facets that are given as rows of local vertex indices."""
    plex.createLabel(SIDES)
    label, first_vertex = plex.getLabel(SIDES), plex.getDepthStratum(0)[0]
    for tag, facets in sides.items():
        for corners in (facets + first_vertex).tolist():
            label.setValue(corners[0] if len(corners) == 1 else plex.getFullJoin(corners)[0], tag)


def parallel_plex(cells: np.ndarray, coordinates: np.ndarray, comm: MPI.Intracomm) -> PETSc.DMPlex:
    """A DMPlex from each rank's cells, in global vertex numbers, and its run of the global coordinates.

    Its local vertices are the cells' distinct numbers in ascending order.
    petsc4py builds cell lists on rank 0 alone, so this calls PETSc's parallel routines directly.
    """
    petsc, integer = ctypes.CDLL(PETSc.__file__), np.ctypeslib.as_ctypes_type(PETSc.IntType)
    cells, coordinates = np.ascontiguousarray(cells, PETSc.IntType), np.ascontiguousarray(coordinates, float)
    plex, forest = PETSc.DMPlex().create(comm), ctypes.c_void_p()
    plex.setDimension(coordinates.shape[1])
    handle = ctypes.c_void_p(plex.handle)
    sizes = map(integer, (len(cells), len(coordinates), comm.allreduce(len(coordinates)), cells.shape[1]))
    code = (
        petsc.DMPlexBuildFromCellListParallel(handle, *sizes, cells.ctypes, ctypes.byref(forest), None)
        or petsc.DMPlexBuildCoordinatesFromCellListParallel(
            handle, integer(coordinates.shape[1]), forest, coordinates.ctypes
        )
        or petsc.PetscSFDestroy(ctypes.byref(forest))
    )
    if code:
        raise PETSc.Error(code)
    plex.interpolate()
    return plex
