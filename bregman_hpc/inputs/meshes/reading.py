"""From a Gmsh file to a clean simplicial mesh with tagged cells and facets."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from bregman_hpc.errors import InputError, point_text
from bregman_hpc.inputs.meshes.gmsh import read_msh
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.mesh.data import MeshData

_ENTITY = {1: "Curve", 2: "Surface", 3: "Volume"}


def mesh_of(spec: Spec) -> MeshData:
    """The problem's mesh file, checked against its other settings."""
    return read_mesh(spec.path(spec.sections["mesh"]))


def read_mesh(path: Path) -> MeshData:
    stamp = path.stat()
    return _read_mesh(path, stamp.st_mtime_ns, stamp.st_size)


@lru_cache(maxsize=1)
def _read_mesh(path: Path, *stamp: int) -> MeshData:
    msh = read_msh(path)
    dimension = max((block.dimension for block in msh.blocks if len(block.nodes)), default=0)
    if dimension == 0:
        raise InputError(f"{path}: holds no cells. Mesh it (gmsh -2), and put the domain in a physical group.")
    by_number = np.argsort(msh.node_numbers)

    def elements(of_dimension: int) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """The distinct elements, as sorted rows of node indices, and the rows under each tag."""
        blocks = [block for block in msh.blocks if block.dimension == of_dimension]
        numbers = np.vstack([np.empty((0, of_dimension + 1), int), *(block.nodes for block in blocks)])
        for number in numbers[~np.isin(numbers, msh.node_numbers)][:1]:
            raise InputError(f"{path}: an element uses node {number}, which the file does not define.")
        nodes = by_number[np.searchsorted(msh.node_numbers, numbers, sorter=by_number)]
        distinct, row = np.unique(np.sort(nodes, axis=1), axis=0, return_inverse=True)
        rows = np.split(row.ravel(), np.cumsum([len(block.nodes) for block in blocks]))
        tags = sorted({tag for block in blocks for tag in block.tags})
        return distinct, {
            tag: np.unique(np.concatenate([r for r, block in zip(rows, blocks, strict=False) if tag in block.tags]))
            for tag in tags
        }

    cells, regions = elements(dimension)
    facets, sides = elements(dimension - 1)
    used, cells = np.unique(cells, return_inverse=True)
    cells = cells.reshape(-1, dimension + 1)
    coordinates = _flat_coordinates(path, msh.coordinates[used], dimension)
    _check_cells(path, coordinates, cells)

    renumber = np.full(len(msh.coordinates), -1)
    renumber[used] = np.arange(len(used))
    of_cells = np.vstack([np.delete(cells, corner, axis=1) for corner in range(dimension + 1)])
    label = np.unique(np.vstack([renumber[facets], of_cells]), axis=0, return_inverse=True)[1].ravel()
    attached = np.isin(label[: len(facets)], label[len(facets) :])
    for tag, rows in sides.items():
        for row in rows[~attached[rows]][:1]:
            entity = _ENTITY[dimension]
            raise InputError(
                f"{path}: facets tagged {tag}, as at {point_text(msh.coordinates[facets[row]].mean(axis=0))}, belong "
                f"to no cell. Gmsh saves only what is in a physical group: put every {entity.lower()} in a "
                f"Physical {entity}, and embed inner curves or surfaces in it."
            )
    return MeshData(
        coordinates,
        cells,
        regions,
        {tag: renumber[facets[rows]] for tag, rows in sides.items()},
        {name: tag for (d, name), tag in msh.names.items() if d == dimension},
        {name: tag for (d, name), tag in msh.names.items() if d == dimension - 1},
    )


def _flat_coordinates(path: Path, coordinates: np.ndarray, dimension: int) -> np.ndarray:
    if not np.isfinite(coordinates).all():
        raise InputError(f"{path}: a node's coordinates are not finite. Export the mesh again.")
    extent = np.ptp(coordinates, axis=0)
    if (extent[dimension:] > 1e-12 * extent.max()).any():
        kind, place = ("curve", "on the x axis") if dimension == 1 else ("surface", "in the x-y plane")
        raise InputError(
            f"{path}: its cells form a {kind} that does not lie {place}, and curved or tilted domains are not "
            f"supported. If it is the boundary of your domain, add a Physical {_ENTITY[dimension + 1]} for the "
            f"inside and mesh it with gmsh -{dimension + 1}: Gmsh saves only what is in a physical group."
        )
    return np.ascontiguousarray(coordinates[:, :dimension])


def _check_cells(path: Path, coordinates: np.ndarray, cells: np.ndarray) -> None:
    edges = coordinates[cells[:, 1:]] - coordinates[cells[:, :1]]
    flat = np.abs(np.linalg.det(edges)) <= 1e-13 * np.prod(np.linalg.norm(edges, axis=2), axis=1)
    for cell in cells[flat][:1]:
        raise InputError(f"{path}: the cell at {point_text(coordinates[cell].mean(axis=0))} is flat. Mesh it again.")
    rounded = np.round((coordinates - coordinates.min(axis=0)) / np.ptp(coordinates, axis=0).max(), 11)
    _, first, count = np.unique(rounded, axis=0, return_index=True, return_counts=True)
    for vertex in first[count > 1][:1]:
        raise InputError(
            f"{path}: two vertices lie at {point_text(coordinates[vertex])}, so the cells there are not joined. "
            "Join the geometry with BooleanFragments or Coherence, and mesh it again."
        )
