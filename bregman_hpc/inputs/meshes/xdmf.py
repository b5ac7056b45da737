"""XDMF. meshio reads only files of one grid, and FEniCS and DOLFINx write their tags as further grids."""

from pathlib import Path
from xml.etree.ElementTree import Element, tostring

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.meshes.others import simplices
from bregman_hpc.inputs.meshes.raw import RawMesh, SimplexBlock, not_simplices
from bregman_hpc.inputs.spec.companions import companion, parse_xml, split_reference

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
        geometry = _resolved((grid.findall("Geometry") or [first])[0], root)
        key = b"".join(tostring(geometry).split())
        if key not in meshes:
            meshes[key] = RawMesh("XDMF", _points(geometry, root, path))
        meshes[key].blocks += _blocks(grid, root, path)
    mesh, *rest = sorted(meshes.values(), key=lambda mesh: -mesh.dimension)
    for other in rest:
        mesh.blocks += mesh.adopted(other.points, other.blocks)
    return mesh


def _points(geometry: Element, root: Element, path: Path) -> np.ndarray:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    arrays = [_array(item, root, path) for item in geometry.findall("DataItem")]
    if kind in ("X_Y", "X_Y_Z"):
        return np.column_stack([array.ravel() for array in arrays])
    if kind not in ("X", "XY", "XYZ"):
        raise InputError(f"has a geometry of type {kind}. Export it as an unstructured grid.")
    return arrays[0] if arrays[0].ndim == 2 else arrays[0].reshape(-1, len(kind))


def _blocks(grid: Element, root: Element, path: Path) -> list[SimplexBlock]:
    topology = _resolved(grid.findall("Topology")[0], root)
    kind = topology.get("TopologyType", topology.get("Type", ""))
    if kind.lower() not in (*_CORNERS, "mixed"):
        raise not_simplices(kind)
    numbers = _array(topology.findall("DataItem")[0], root, path).astype(np.int64)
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
            values = _array(items[0], root, path)
            if values.size == ends[-1]:
                for block, share in zip(blocks, np.split(values.ravel(), ends[:-1]), strict=True):
                    block.arrays[attribute.get("Name", "")] = share
    return blocks


def _resolved(element: Element, root: Element) -> Element:
    reference = element.get("Reference")
    if not reference:
        return element
    target = (element.text or "") if reference == "XML" else reference
    return root.findall("./" + target.strip().removeprefix("/Xdmf/"))[0]


def _array(item: Element, root: Element, path: Path) -> np.ndarray:
    item = _resolved(item, root)
    if len(item):
        raise InputError(f"has a data item of type {item.get('ItemType')}. Export it with plain arrays.")
    shape, text = [int(size) for size in item.attrib["Dimensions"].split()], item.text or ""
    storage = item.get("Format", "XML").lower()
    if storage == "hdf":
        import h5py

        written, dataset = split_reference(text)
        with h5py.File(companion(path, written), "r", locking=False) as file:
            stored = file[dataset]
            if stored.file != file or stored.is_virtual or stored.external:
                raise InputError(f"keeps '{dataset}' in a third file. Save the mesh with its numbers in {written}.")
            return stored[()].reshape(shape)
    kind = {"Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}.get(
        item.get("DataType", item.get("NumberType", "")), "f"
    )
    if storage == "binary":
        order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
        layout = f"{order}{kind}{item.get('Precision', '4')}"
        numbers = np.fromfile(companion(path, text), layout, offset=int(item.get("Seek", 0)))
        return numbers[: np.prod(shape)].reshape(shape)
    numbers = np.array(text.split(), float).reshape(shape)
    return numbers if kind == "f" else numbers.astype(np.int64)
