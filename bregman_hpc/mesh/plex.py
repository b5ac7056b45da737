"""Labelled DMPlex objects from cell lists."""

import ctypes
from collections.abc import Mapping

import firedrake as fd
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from bregman_hpc.mesh.tagged import REGIONS, SIDES

# Cell and boundary integrals need no layer of the neighbours' cells, which is slow to build.
NO_OVERLAP = {"overlap_type": (fd.DistributedMeshOverlapType.NONE, 0)}


def label(plex: PETSc.DMPlex, regions: Mapping[int, np.ndarray], sides: Mapping[int, np.ndarray]) -> None:
    """Tag cells, and facets that are given as rows of local vertex indices."""
    plex.createLabel(REGIONS)
    for tag, cells in regions.items():
        points = PETSc.IS().createGeneral(cells.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        plex.getLabel(REGIONS).setStratumIS(tag, points)
    plex.createLabel(SIDES)
    facet_label, first_vertex = plex.getLabel(SIDES), plex.getDepthStratum(0)[0]
    for tag, facets in sides.items():
        for corners in (facets + first_vertex).tolist():
            facet_label.setValue(corners[0] if len(corners) == 1 else plex.getFullJoin(corners)[0], tag)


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
    if comm.size > 1 and plex.getPointSF().getGraph()[0] < 0:  # no point is shared, and Firedrake needs that said
        plex.getPointSF().setGraph(plex.getChart()[1], None, np.empty(0, PETSc.IntType))
    return plex
