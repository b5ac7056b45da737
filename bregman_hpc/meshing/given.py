"""The domain of a mesh that Firedrake has distributed."""

from collections.abc import Mapping
from itertools import pairwise

import firedrake as fd
import numpy as np
from firedrake.mg.utils import get_level
from petsc4py import PETSc

from bregman_hpc.errors import InputError
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.patch import barycentric, chunks
from bregman_hpc.mesh.prolongation import Prolongation
from bregman_hpc.mesh.tagged import REGIONS, SIDES, TaggedCells, Tagging, grouped
from bregman_hpc.mesh.vertices import Vertices


def given_domain(mesh: fd.MeshGeometry) -> Domain:
    element = mesh.coordinates.ufl_element()
    if not mesh.ufl_cell().is_simplex or mesh.topological_dimension != mesh.geometric_dimension:
        raise InputError("mesh: must be made of intervals in 1D, triangles in 2D or tetrahedra in 3D.")
    if element.degree() != 1 or element.family() != "Lagrange":
        raise InputError("mesh: curved and periodic meshes are not supported.")
    return Domain(tagged_cells(mesh, {}, {}, False), _hierarchy_prolongations(mesh), chord=1, mesh=mesh)


def _vertices(mesh: fd.MeshGeometry) -> tuple[Vertices, np.ndarray]:
    """In Firedrake's numbering, with the corners of each cell."""
    space = fd.FunctionSpace(mesh, "CG", 1)
    points = np.array(mesh.coordinates.dat.data_ro_with_halos).reshape(-1, mesh.geometric_dimension)
    return Vertices(mesh.comm, points, space.dof_dset.lgmap.indices, space.dof_dset.size), space.cell_node_list


def tagged_cells(
    mesh: fd.MeshGeometry, region_names: Mapping[str, int], side_names: Mapping[str, int], in_plex_order: bool
) -> TaggedCells:
    (vertices, cells), plex, n = _vertices(mesh), mesh.topology_dm, mesh.geometric_dimension + 1
    cells, closure = cells[: mesh.cell_set.size], mesh.cell_closure[: mesh.cell_set.size]
    # Facet i is opposite vertex i, except on an interval, where it is vertex i.
    facets = closure[:, 1::-1] if n == 2 else closure[:, -1 - n : -1]
    if in_plex_order:
        corners = np.array([plex.getTransitiveClosure(cell)[0][-n:] for cell in closure[:, -1]]).reshape(-1, n)
        order = (corners[:, :, None] == closure[:, None, :n]).argmax(axis=2)
        cells, facets = np.take_along_axis(cells, order, axis=1), np.take_along_axis(facets, order, axis=1)

    regions = {tag: np.flatnonzero(np.isin(closure[:, -1], points)) for tag, points in _strata(mesh, REGIONS).items()}
    cell_group, region_groups = grouped(len(cells), regions | {"all": np.arange(len(cells))})
    strata = _strata(mesh, SIDES) | {"all": _stratum(plex, "exterior_facets", 1)}
    listed = np.argwhere(np.isin(facets, np.concatenate(list(strata.values()))))
    points = facets[listed[:, 0], listed[:, 1]]
    facet_group, side_groups = grouped(len(listed), {tag: np.isin(points, found) for tag, found in strata.items()})
    parts = Tagging(region_groups, region_names), Tagging(side_groups, side_names)
    return TaggedCells(vertices, cells, cell_group, listed, facet_group, *parts)


def _strata(mesh: fd.MeshGeometry, name: str) -> dict[int | str, np.ndarray]:
    """This rank's points under each tag that any rank has."""
    plex = mesh.topology_dm
    local = plex.getLabelIdIS(name).indices.tolist() if plex.hasLabel(name) else []
    return {tag: _stratum(plex, name, tag) for tag in sorted(set().union(*mesh.comm.allgather(local)))}


def _stratum(plex: PETSc.DMPlex, name: str, tag: int) -> np.ndarray:
    return plex.getStratumIS(name, tag).indices if plex.getStratumSize(name, tag) else np.empty(0, int)


def _hierarchy_prolongations(mesh: fd.MeshGeometry) -> list[Prolongation]:
    """P1 interpolation between the levels of the MeshHierarchy that a mesh belongs to, if any."""
    hierarchy, level = get_level(mesh)
    if hierarchy is None or not hierarchy.nested or hierarchy.refinements_per_level != 1:
        return []
    matrices = []
    levels = pairwise(_vertices(hierarchy[i]) for i in range(level, -1, -1))
    for finer, ((fine, fine_cells), (coarse, coarse_cells)) in zip(range(level, 0, -1), levels, strict=True):
        parents = hierarchy.fine_to_coarse_cells[finer][:, 0]
        cell = np.full(len(fine.numbers), -1)
        known = np.flatnonzero(parents >= 0)
        cell[fine_cells[known]] = parents[known, None]
        if mesh.comm.allreduce(int((cell[: fine.owned] < 0).sum())):
            break  # an owned vertex lies in no local coarse cell; algebraic multigrid takes over from here
        corners = coarse_cells[cell[: fine.owned]]
        weights = np.empty(corners.shape)
        for chunk in chunks(fine.owned):
            points = fine.coordinates[: fine.owned][chunk, None]
            weights[chunk] = barycentric(coarse.coordinates[corners[chunk]], points)[:, 0]
        # A new vertex is an edge's midpoint, even if it has since been moved to a curved boundary.
        weights = np.maximum(np.rint(2 * weights), 0)
        weights /= weights.sum(axis=1, keepdims=True)
        matrices.append(Prolongation(mesh.comm, coarse.numbers[corners], weights, coarse.owned))
    return matrices
