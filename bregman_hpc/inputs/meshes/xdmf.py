"""XDMF. meshio reads only files of one grid, and FEniCS and DOLFINx write their tags as further grids."""

from pathlib import Path
from xml.etree.ElementTree import Element, tostring

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.meshes.others import simplices
from bregman_hpc.inputs.meshes.raw import RawMesh, SimplexBlock, not_simplices
from bregman_hpc.inputs.spec.companions import parse_xml
from bregman_hpc.inputs.xdmf_file import array_of, points_of, resolved

_CORNERS = {"polyvertex": 1, "polyline": 2, "triangle": 3, "tetrahedron": 4}


def read(path: Path) -> RawMesh:
    """A grid without a topology or geometry of its own includes the first."""
    root = parse_xml(path)
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if not grids:
        raise InputError("holds no grid with a topology. Export the mesh again.")
    for series in root.iter("Grid"):
        if series.get("CollectionType") == "Temporal":
            later = {grid for step in series.findall("Grid")[1:] for grid in step.iter("Grid")}
            grids = [grid for grid in grids if grid not in later]
    first = root.findall(".//Geometry")[0]
    meshes: dict[bytes, RawMesh] = {}
    for grid in grids:
        geometry = resolved((grid.findall("Geometry") or [first])[0], root)
        key = b"".join(tostring(geometry).split())
        if key not in meshes:
            meshes[key] = RawMesh("XDMF", points_of(geometry, root, path))
        meshes[key].blocks += _blocks(grid, root, path)
    mesh, *rest = sorted(meshes.values(), key=lambda mesh: -mesh.dimension)
    for other in rest:
        mesh.blocks += mesh.adopted(other.points, other.blocks)
    return mesh


def _blocks(grid: Element, root: Element, path: Path) -> list[SimplexBlock]:
    topology = resolved(grid.findall("Topology")[0], root)
    kind = topology.get("TopologyType", topology.get("Type", ""))
    if kind.lower() not in (*_CORNERS, "mixed"):
        raise not_simplices(kind)
    numbers = array_of(topology.findall("DataItem")[0], root, path).astype(np.int64)
    if kind.lower() == "mixed":
        from meshio.xdmf.common import translate_mixed_cells

        tables = [simplices(block.type, block.data) for block in translate_mixed_cells(numbers.ravel())]
    else:
        corners = _CORNERS[kind.lower()]
        if int(topology.get("NodesPerElement", corners)) != corners:
            raise not_simplices(f"{kind} with {topology.get('NodesPerElement')} nodes")
        tables = [numbers.reshape(-1, corners)]
    blocks = [SimplexBlock(nodes - int(topology.get("BaseOffset", 0))) for nodes in tables]
    ends = np.cumsum([len(nodes) for nodes in tables])
    for attribute in grid.findall("Attribute"):
        items = attribute.findall("DataItem")
        if attribute.get("Center", "").lower() == "cell" and len(items) == 1:
            values = array_of(items[0], root, path)
            if values.size == ends[-1]:
                for block, share in zip(blocks, np.split(values.ravel(), ends[:-1]), strict=True):
                    block.arrays[attribute.get("Name", "")] = share
    return blocks
