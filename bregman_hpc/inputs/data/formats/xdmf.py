"""Fields in XDMF. meshio reads neither the time series nor the checkpoints of FEniCS, so the XML is read here."""

import re
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np
from meshio.xdmf.common import translate_mixed_cells, xdmf_to_meshio_type

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.cells import CellBlock, Quantity, field_on_cells, pick
from bregman_hpc.inputs.data.readings import Readings, Request
from bregman_hpc.inputs.spec.companions import parse_xml
from bregman_hpc.inputs.xdmf_file import array_of, points_of

_KINDS = {name.lower(): kind for name, kind in xdmf_to_meshio_type.items()}


def read(request: Request) -> Readings:
    root = parse_xml(request.path)
    if any(grid.get("CollectionType") == "Spatial" and len(grid.findall("Grid")) > 1 for grid in root.iter("Grid")):
        raise InputError("holds its mesh in several blocks. Merge them, as ParaView's Merge Blocks does, into a VTU.")
    series: dict[str, list[tuple[Element, Element]]] = {}
    for grid in root.iter("Grid"):
        for attribute in grid.findall("Attribute"):
            series.setdefault(attribute.get("Name", ""), []).append((grid, attribute))

    def chosen(name: str) -> tuple[Element, Element]:
        times = [time.get("Value", "") for grid, _ in series[name] for time in grid.findall("Time")]
        return series[name][request.step(len(series[name]), f"time steps of '{name}'", times)]

    def values_of(name: str) -> np.ndarray:
        attribute = chosen(name)[1]
        return array_of(attribute.findall("DataItem")[1 if _is_checkpoint(attribute) else 0], root, request.path)

    quantities = {
        name: Quantity(steps[0][1].get("Center") == "Cell", partial(values_of, name)) for name, steps in series.items()
    }
    name, per_cell, values = pick(request, quantities)
    grid, attribute = chosen(name if name in series else name.rpartition(":")[0])
    time = grid.find("Time")
    how = "XDMF" + ("" if time is None else f", time {time.get('Value')}") + f", value = '{name}'"
    blocks = _blocks(request, root, _part(root, grid, "Topology"))
    geometry = _part(root, grid, "Geometry")
    points = points_of(geometry, root, request.path)
    if points.shape[1] == 1 < request.dimension:
        points = points.reshape(-1, len(geometry.get("GeometryType", geometry.get("Type", "XYZ"))))
    if _is_checkpoint(attribute):
        return _checkpoint(request, root, attribute, how, points, blocks[0], values)
    if attribute.get("Center", "Node") not in ("Node", "Cell"):
        raise InputError(f"its field '{name}' lies neither on the points nor on the cells.")
    return field_on_cells(request, how, points, blocks, values, per_cell)


def _is_checkpoint(attribute: Element) -> bool:
    return attribute.get("ItemType") == "FiniteElementFunction"


def _checkpoint(
    request: Request,
    root: Element,
    attribute: Element,
    how: str,
    points: np.ndarray,
    block: CellBlock,
    values: np.ndarray,
) -> Readings:
    """DOLFIN's write_checkpoint lists each cell's degrees of freedom, with those at its corners first."""
    if attribute.get("ElementFamily") not in ("CG", "DG") or attribute.get("AttributeType") != "Scalar":
        raise InputError("only a scalar Lagrange function can be read from a checkpoint. Save it with write().")
    if block.kind not in ("line", "triangle", "tetra"):
        raise InputError("only a function on straight simplices can be read from a checkpoint. Save it with write().")
    dofs = array_of(attribute.findall("DataItem")[0], root, request.path)
    dofs = dofs.astype(np.int64).reshape(len(block.nodes), -1)
    if dofs.shape[1] == 1:
        return field_on_cells(request, how, points, [block], values[dofs[:, 0]], per_cell=True)
    at_corners = dofs[:, : block.nodes.shape[1]]
    used = np.unique(at_corners)
    cells, corners = np.searchsorted(used, at_corners), np.empty((len(used), points.shape[1]))
    corners[cells] = points[block.nodes]
    if np.any(corners[cells] != points[block.nodes]):
        raise InputError("its degrees of freedom do not match its cells. Save the function with write().")
    how += ", at the cells' corners only" if dofs.size > cells.size else ""
    return field_on_cells(request, how, corners, [CellBlock(block.kind, cells)], values[used], per_cell=False)


def _part(root: Element, grid: Element, tag: str) -> Element:
    """A grid's geometry or topology. The steps of a series include that of another grid."""
    if (own := grid.find(tag)) is not None and "Reference" not in own.attrib:
        return own
    pointers = " ".join(child.get("xpointer", "") for child in grid)
    named = [
        other for other in root.iter("Grid") if re.search(f"['\"]{re.escape(other.get('Name', '?'))}['\"]", pointers)
    ]
    for scope in named or [root]:
        found = [part for part in scope.iter(tag) if "Reference" not in part.attrib]
        if len(found) == 1 or (found and named):
            return found[0]
    raise InputError(f"it is not clear which {tag} its field belongs to. Save the mesh with the field.")


def _blocks(request: Request, root: Element, topology: Element) -> list[CellBlock]:
    kind, item = topology.get("TopologyType", topology.get("Type", "")).lower(), topology.find("DataItem")
    if item is None or (kind != "mixed" and kind not in _KINDS):
        raise InputError(f"its topology '{kind}' cannot be read. Read a grid from its HDF5 file, or save it as VTU.")
    nodes = array_of(item, root, request.path).astype(np.int64)
    if kind == "mixed":
        return [CellBlock(block.type, block.data) for block in translate_mixed_cells(nodes.ravel())]
    if nodes.ndim == 1:
        nodes = nodes.reshape(int(topology.get("NumberOfElements", topology.get("Dimensions", len(nodes)))), -1)
    return [CellBlock(_KINDS[kind], nodes - int(topology.get("BaseOffset", 0)))]
