"""Another solver's field, on that solver's own cells."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.readings import Readings, Request, varying

# How each kind of cell is cut into simplices, by the VTK numbers of its nodes.
_SIMPLICES = {
    "line": "01",
    "line3": "02 21",
    "triangle": "012",
    "triangle6": "035 314 542 345",
    "quad": "012 023",
    "quad8": "047 415 526 637 456 467",
    "quad9": "048 087 415 458 852 826 786 763",
    "pixel": "013 032",
    "tetra": "0123",
    "tetra10": "0467 4158 6529 7893 4678 4568 6789 5689",
    "pyramid": "0124 0234",
    "wedge": "0123 1234 2345",
    "hexahedron": "0126 0236 0376 0746 0456 0516",
    "voxel": "0137 0327 0267 0647 0457 0517",
}
_BOXES = ("quad", "pixel", "hexahedron", "voxel", "VTK_LAGRANGE_QUADRILATERAL")
_LAGRANGE = {"CURVE": "line", "TRIANGLE": "triangle", "QUADRILATERAL": "quad", "TETRAHEDRON": "tetra"}


class CellBlock(NamedTuple):
    kind: str
    nodes: np.ndarray


class Quantity(NamedTuple):
    """`read` gives a row for each point, or for each cell of all blocks in turn."""

    per_cell: bool
    read: Callable[[], np.ndarray]


def pick(request: Request, quantities: Mapping[str, Quantity]) -> tuple[str, bool, np.ndarray]:
    """The name of the wanted quantity, whether it is given by cell, and its values. 'U:0' is a vector's component."""
    if not quantities:
        raise InputError("holds a mesh, but no values on it.")
    vector, _, component = (request.wanted or "").rpartition(":")
    is_component = request.wanted not in quantities and vector in quantities and component.isdecimal()
    own = [name for name in quantities if not name.startswith(("vtk", "gmsh:"))] or list(quantities)
    name = vector if is_component else request.choose(quantities if request.wanted else own, "field")
    values = np.asarray(quantities[name].read())
    if values.dtype.kind not in "fiub" or not values.size:
        raise InputError(f"its field '{name}' does not hold real numbers.")
    values = values.reshape(len(values), -1)
    if not (int(component) < values.shape[1] if is_component else values.shape[1] == 1):
        raise InputError(f"its field '{name}' has {values.shape[1]} components. Pick one, as in name = \"{name}:0\".")
    if is_component:
        return f"{name}:{component}", quantities[name].per_cell, values[:, int(component)]
    return name, quantities[name].per_cell, values[:, 0]


def field_on_cells(
    request: Request, how: str, points: np.ndarray, blocks: Sequence[CellBlock], values: np.ndarray, per_cell: bool
) -> Readings:
    """Cells of a lower dimension than the rest, such as tagged facets, are left out."""
    expected = sum(len(block.nodes) for block in blocks) if per_cell else len(points)
    if len(values) != expected or not len(points):
        raise InputError(f"has {len(values)} values for {expected} {'cells' if per_cell else 'points'}.")
    points = _in_mesh_space(request, points)
    pieces, first = [], 0
    for kind, nodes in blocks:
        if kind != "vertex" and len(nodes):
            if nodes.dtype.kind not in "iu" or nodes.min() < 0 or nodes.max() >= len(points):
                raise InputError("its cells refer to points that it does not hold. Was it copied whole?")
            pattern = _pattern(kind, nodes.shape[1])
            if nodes.shape[1] > pattern.max() + 1 and not per_cell and "corners" not in how:
                how += ", at the cells' corners only"
            owners = np.repeat(first + np.arange(len(nodes)), len(pattern))
            pieces.append((nodes[:, pattern].reshape(-1, pattern.shape[1]).astype(np.int64), owners))
        first += len(nodes)
    if not pieces:
        if per_cell:
            raise InputError("has values by cell, but no cells with any extent. Save them as point data.")
        return Readings(how, values, points=points)
    corners = max(simplices.shape[1] for simplices, _ in pieces)
    if corners > request.dimension + 1:
        raise InputError(f"its mesh is {corners - 1}D, but the problem's is {request.dimension}D.")
    cells, owners = (
        np.concatenate(part) for part in zip(*(p for p in pieces if p[0].shape[1] == corners), strict=True)
    )
    boxes = sum(len(nodes) for kind, nodes in blocks if kind in _BOXES and nodes.shape[1] == 2**request.dimension)
    if not per_cell and boxes == len(np.unique(owners)) and (grid := _as_grid(how, points, values, boxes)):
        return grid
    return Readings(how, values, points=points, cells=cells, owners=owners if per_cell else None)


def _as_grid(how: str, points: np.ndarray, values: np.ndarray, boxes: int) -> Readings | None:
    """Quadrilaterals or hexahedra that fill a rectangular grid keep their multilinear functions."""
    axes = [np.unique(column) for column in points.T]
    shape = [len(axis) for axis in axes]
    if math.prod(shape) != len(points) or math.prod(n - 1 for n in shape) != boxes:
        return None
    return Readings(how, values[np.lexsort(points.T[::-1])].reshape(shape), axes=axes)


def _pattern(kind: str, size: int) -> np.ndarray:
    if kind.startswith("VTK_LAGRANGE_"):
        shape = kind.removeprefix("VTK_LAGRANGE_")
        kind = _LAGRANGE.get(shape, shape.lower()) + str(size)
    if kind == "polygon" and size > 2:
        return np.array([(0, i, i + 1) for i in range(1, size - 1)])
    cut = _SIMPLICES.get(kind) or _SIMPLICES.get(kind.rstrip("0123456789"))
    if cut is None or kind.startswith("polyhedron") or int(max(cut.replace(" ", ""))) >= size:
        raise InputError(f"its cells of the type {kind} cannot be read. Cut them into triangles or tetrahedra.")
    return np.array([[int(node) for node in simplex] for simplex in cut.split()])


def _in_mesh_space(request: Request, points: np.ndarray) -> np.ndarray:
    """A flat mesh may lie in any coordinate plane."""
    dimension = request.dimension
    if not np.isfinite(points).all():
        raise InputError("some of its points have no finite coordinates. Was it copied whole?")
    moving = varying(points.T)
    if points.shape[1] < dimension or len(moving) > dimension:
        found = len(moving) if len(moving) > dimension else points.shape[1]
        raise InputError(f"its mesh is {found}D, but the problem's is {dimension}D.")
    flat = [i for i in range(points.shape[1]) if i not in moving]
    return points[:, sorted(moving + flat[: dimension - len(moving)])]
