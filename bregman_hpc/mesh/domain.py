"""A Firedrake mesh with its named parts and its multigrid hierarchy."""

import gc
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations, pairwise

import firedrake as fd
import numpy as np
from firedrake.mg.utils import get_level
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy import sparse

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.mesh.patch import Patch, barycentric, chunks
from bregman_hpc.mesh.vertices import Vertices

REGIONS, SIDES = "Cell Sets", "Face Sets"

Part = int | str | Sequence[int | str]


class Domain:
    """`prolongations` interpolate from each coarser mesh to the next, finest first."""

    def __init__(
        self,
        mesh: fd.MeshGeometry,
        prolongations: Sequence[PETSc.Mat] | None = None,
        region_names: Mapping[str, int] | None = None,
        side_names: Mapping[str, int] | None = None,
    ) -> None:
        self.dimension: int = mesh.geometric_dimension
        element = mesh.coordinates.ufl_element()
        if not mesh.ufl_cell().is_simplex or mesh.topological_dimension != self.dimension:
            raise InputError("mesh: must be made of intervals in 1D, triangles in 2D or tetrahedra in 3D.")
        if element.degree() != 1 or element.family() != "Lagrange":
            raise InputError("mesh: curved and periodic meshes are not supported.")
        self.mesh = mesh
        self.comm = mesh.comm
        self.vertices = Vertices(mesh)
        self.prolongations = _hierarchy_prolongations(mesh) if prolongations is None else list(prolongations)
        self._names = {REGIONS: dict(region_names or {}), SIDES: dict(side_names or {})}

    @cached_property
    def cells(self) -> Patch:
        owned = self.mesh.cell_set.size
        corners = self.vertices.space.cell_node_list[:owned]
        points = self.mesh.cell_closure[:owned, -1].copy()
        return Patch.of(self.vertices, corners, np.arange(owned, dtype=np.int32), points)

    @cached_property
    def longest_edge(self) -> float:
        x, corners, longest = self.vertices.coordinates, self.cells.corners, 0.0
        for chunk in chunks(len(corners)):
            for a, b in combinations(np.take(x, corners[chunk].T, axis=0), 2):
                longest = max(longest, np.einsum("ij,ij->i", a - b, a - b).max())
        return float(self.comm.allreduce(longest, op=MPI.MAX)) ** 0.5

    def shed_tables(self) -> None:
        """Free a tenth of a run's memory: Firedrake's tables that only set-up needs. It remakes them on demand."""
        for name in ("cell_closure", "entity_orientations", "interior_facets"):
            vars(self.mesh.topology).pop(name, None)
        gc.collect()

    def region(self, part: Part) -> Patch:
        return self.cells if part == "all" else self.cells[self.within(self.cells, part)]

    def side(self, part: Part) -> Patch:
        """The facets of a part. One inside the mesh appears once for each of its two cells, at half weight."""
        n = self.dimension + 1
        facets = self.mesh.cell_closure[: len(self.cells), -1 - n : -1]
        cell, facet = np.nonzero(np.isin(facets, self._points(SIDES, part)))
        # Facet i is opposite vertex i, except on an interval, where it is vertex i.
        local = np.array([[0], [1]] if n == 2 else [np.delete(np.arange(n), i) for i in range(n)])
        corners = self.vertices.space.cell_node_list[cell[:, None], local[facet]]
        patch = Patch.of(self.vertices, corners, cell, facets[cell, facet])
        patch.volume[~self.within(patch, "all")] /= 2
        return patch

    def within(self, patch: Patch, part: Part) -> np.ndarray:
        """Which simplices of a patch belong to a part."""
        return np.isin(patch.point, self._points(SIDES if patch.is_boundary else REGIONS, part))

    def _points(self, label: str, part: Part) -> np.ndarray:
        if not isinstance(part, str | int | np.integer):
            return np.concatenate([np.empty(0, int), *(self._points(label, item) for item in part)])
        if part == "all":
            return self.cells.point if label == REGIONS else self._stratum("exterior_facets", 1)
        tag = self._tag(label, str(part))
        if tag is None:
            kind, other, other_kind = (
                ("region", SIDES, "boundary") if label == REGIONS else ("boundary", REGIONS, "region")
            )
            elsewhere = f"; that is a {other_kind} part" if self._tag(other, str(part)) is not None else ""
            known = [*self._names[label], *self._tags[label], "all"]
            raise InputError(f"the mesh has no {kind} part '{part}'{elsewhere}. {suggestion(part, known)}")
        return self._stratum(label, tag)

    def _tag(self, label: str, word: str) -> int | None:
        tag = self._names[label].get(word, int(word) if word.isdecimal() else None)
        return tag if tag in self._tags[label] else None

    @cached_property
    def _tags(self) -> dict[str, list[int]]:
        plex, tags = self.mesh.topology_dm, {}
        for label in (REGIONS, SIDES):
            local = plex.getLabelIdIS(label).indices.tolist() if plex.hasLabel(label) else []
            tags[label] = sorted(set().union(*self.comm.allgather(local)))
        return tags

    def _stratum(self, label: str, tag: int) -> np.ndarray:
        plex = self.mesh.topology_dm
        return plex.getStratumIS(label, tag).indices if plex.getStratumSize(label, tag) else np.empty(0, int)


def interpolation_matrix(comm: object, columns: np.ndarray, weights: np.ndarray, owned_columns: int) -> PETSc.Mat:
    """The matrix whose local rows hold these weights in these global columns."""
    kept = weights > 1e-9
    starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
    local = sparse.csr_array((weights[kept], columns[kept], starts), shape=(len(weights), columns.max(initial=0) + 1))
    local.sort_indices()
    arrays = (local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data)
    return PETSc.Mat().createAIJ([(len(weights), None), (owned_columns, None)], csr=arrays, comm=comm)


def _hierarchy_prolongations(mesh: fd.MeshGeometry) -> list[PETSc.Mat]:
    """P1 interpolation between the levels of the MeshHierarchy that a mesh belongs to, if any."""
    hierarchy, level = get_level(mesh)
    if hierarchy is None or not hierarchy.nested or hierarchy.refinements_per_level != 1:
        return []
    matrices = []
    levels = [Vertices(hierarchy[i]) for i in range(level, -1, -1)]
    for finer, (fine, coarse) in zip(range(level, 0, -1), pairwise(levels), strict=True):
        parents = hierarchy.fine_to_coarse_cells[finer][:, 0]
        cell = np.empty(len(fine.numbers), dtype=int)
        cell.fill(-1)
        known = np.flatnonzero(parents >= 0)
        cell[fine.space.cell_node_list[known]] = parents[known, None]
        if mesh.comm.allreduce(int((cell[: fine.owned] < 0).sum())):
            break  # an owned vertex lies in no local coarse cell; algebraic multigrid takes over from here
        corners = coarse.space.cell_node_list[cell[: fine.owned]]
        weights = np.empty(corners.shape)
        for chunk in chunks(fine.owned):
            points = fine.coordinates[: fine.owned][chunk, None]
            weights[chunk] = barycentric(coarse.coordinates[corners[chunk]], points)[:, 0]
        # A new vertex is an edge's midpoint, even if it has since been moved to a curved boundary.
        weights = np.maximum(np.rint(2 * weights), 0)
        weights /= weights.sum(axis=1, keepdims=True)
        matrices.append(interpolation_matrix(mesh.comm, coarse.numbers[corners], weights, coarse.owned))
    return matrices
