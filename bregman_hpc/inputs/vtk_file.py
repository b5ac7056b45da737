"""One VTK file of any kind of grid, through the VTK library: whole or not at all, and without its ghosts."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bregman_hpc.errors import InputError

# meshio's names for VTK's types of cell.
_KINDS = {
    **{1: "vertex", 2: "vertex", 3: "line", 5: "triangle", 7: "polygon", 8: "pixel", 9: "quad", 10: "tetra"},
    **{11: "voxel", 12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line3", 22: "triangle6", 23: "quad8"},
    **{24: "tetra10", 25: "hexahedron20", 26: "wedge15", 27: "pyramid13", 28: "quad9", 29: "hexahedron27"},
    **{42: "polyhedron", 68: "VTK_LAGRANGE_CURVE", 69: "VTK_LAGRANGE_TRIANGLE", 70: "VTK_LAGRANGE_QUADRILATERAL"},
    **{71: "VTK_LAGRANGE_TETRAHEDRON", 72: "VTK_LAGRANGE_HEXAHEDRON", 73: "VTK_LAGRANGE_WEDGE"},
}
# These readers open no other file.
_XML_KINDS = "UnstructuredGrid|ImageData|RectilinearGrid|StructuredGrid|PolyData"
# The bits of vtkGhostType: of cells that are another piece's, refined or hidden, and of a hidden point.
_NOT_OWN_CELL, _HIDDEN_POINT = 1 | 8 | 32, 2


class VtkGrid(NamedTuple):
    """`cells` has the nodes of each kind of cell. An array of `cell_data` has a row for the cells of each in turn."""

    points: np.ndarray
    cells: list[tuple[str, np.ndarray]]
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]
    field_data: dict[str, np.ndarray]


def read_vtk(path: Path) -> VtkGrid:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    def arrays(data: Any) -> dict[str, np.ndarray]:
        numeric = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
        return {array.GetName() or "": vtk_to_numpy(array).copy() for array in numeric if array.GetDataTypeSize()}

    grid = _unstructured(path)
    if not grid.GetNumberOfPoints():
        return VtkGrid(np.empty((0, 3)), [], {}, {}, {})
    points, lists = vtk_to_numpy(grid.GetPoints().GetData()).copy(), grid.GetCells()
    point_data, cell_data, fields = map(arrays, (grid.GetPointData(), grid.GetCellData(), grid.GetFieldData()))
    if not grid.GetNumberOfCells():
        return VtkGrid(points, [], point_data, {}, fields)
    starts, nodes = (vtk_to_numpy(a).astype(np.int64) for a in (lists.GetOffsetsArray(), lists.GetConnectivityArray()))
    types, sizes = np.fromiter(map(grid.GetCellType, range(len(starts) - 1)), int), np.diff(starts)
    if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(points):
        raise InputError("its cells refer to points that it does not hold. Was it copied whole?")
    is_own = (sizes > 0) & (cell_data.get("vtkGhostType", 0 * sizes).astype(int) & _NOT_OWN_CELL == 0)
    is_hidden = point_data.get("vtkGhostType", np.zeros(len(points))).astype(int) & _HIDDEN_POINT > 0
    is_own[np.repeat(np.arange(len(sizes)), sizes)[is_hidden[nodes]]] = False
    # Points that only ghosts use go with those.
    used = np.arange(len(points)) if is_own.all() else np.unique(nodes[np.repeat(is_own, sizes)])
    cells, rows = [], [np.empty(0, int)]
    for key in np.unique((sizes * 256 + types)[is_own]).tolist():
        size, kind = divmod(key, 256)
        rows.append(np.flatnonzero(is_own & (sizes == size) & (types == kind)))
        own = nodes[starts[rows[-1], None] + np.arange(size)]
        cells.append((_KINDS.get(kind, f"number {kind}"), own if is_own.all() else np.searchsorted(used, own)))
    point_data = {name: values[used] for name, values in point_data.items()}
    cell_data = {name: values[np.concatenate(rows)] for name, values in cell_data.items()}
    return VtkGrid(points[used], cells, point_data, cell_data, fields)


def _unstructured(path: Path) -> Any:
    """VTK does not raise its errors, but writes them to a window."""
    from vtkmodules import vtkIOXML
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkFiltersCore import vtkAppendFilter
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    with path.open("rb") as stream:
        head = stream.read(65536)
        stream.seek(max(path.stat().st_size - 200, 0))
        is_closed = b"</VTKFile>" in stream.read()
    if head.lstrip().lower().startswith(b"# vtk datafile"):
        reader = vtkDataSetReader()
        for kind in ("Scalars", "Vectors", "Normals", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
        if re.search(rb"(?im)^\s*ASCII\s*$", head[:1024]):
            # VTK fills in zeros where a text ends too early, but complains if it meets a word instead.
            reader.ReadFromInputStringOn()
            reader.SetInputString(path.read_text(errors="replace") + "\nFIELD end 0\n")
    elif is_closed and (named := re.search(rf"<VTKFile[^>]*\stype=[\"']({_XML_KINDS})\b", head.decode("latin-1"))):
        reader = getattr(vtkIOXML, f"vtkXML{named[1]}Reader")()
    else:
        raise InputError("is cut short, or is no single VTK grid. In ParaView, apply Merge Blocks, and save it as VTU.")
    window, before, joiner = vtkStringOutputWindow(), vtkOutputWindow.GetInstance(), vtkAppendFilter()
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    vtkOutputWindow.SetInstance(window)
    try:
        reader.SetFileName(str(path))
        reader.Update()
        grid = reader.GetOutputDataObject(0)
        if grid is not None and not window.GetOutput() and not grid.IsA("vtkUnstructuredGrid"):
            joiner.SetOutputPointsPrecision(joiner.DEFAULT_PRECISION if grid.IsA("vtkPointSet") else 1)
            grid = joiner(grid)
    finally:
        vtkOutputWindow.SetInstance(before)
    if said := window.GetOutput().replace(str(path), path.name):
        cause = re.sub(r"\A.*line \d+\n(vtk\w+ \(\w+\): )?", "", said.strip()).partition("\n")[0][:200].rstrip(". ")
        raise InputError(f"cannot be read whole: {cause}. Is it damaged?")
    return grid
