"""Fields in VTK files, also in pieces (PVTU) and as a time series (PVD)."""

from functools import partial
from pathlib import Path

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.cells import CellBlock, Quantity, field_on_cells, pick
from bregman_hpc.inputs.data.readings import Readings, Request
from bregman_hpc.inputs.spec.companions import members, parse_xml
from bregman_hpc.inputs.vtk_file import read_vtk


def read(request: Request) -> Readings:
    paths, how = [request.path], "VTK"
    if request.path.suffix.lower() == ".pvd":
        steps: dict[str, list[Path]] = {}
        for element, path in members(request.path, parse_xml(request.path)):
            steps.setdefault(element.get("timestep", ""), []).append(path)
        time = list(steps)[request.step(len(steps), "time steps", list(steps))]
        paths, how = steps[time], f"VTK, time {time}"
    grids = [grid for path in paths for grid in map(read_vtk, _pieces(path)) if len(grid.points)]
    if not grids:
        raise InputError("holds no points.")

    def joined(per_cell: bool, name: str) -> np.ndarray:
        return np.concatenate([(grid.cell_data if per_cell else grid.point_data)[name] for grid in grids])

    quantities = {name: Quantity(True, partial(joined, True, name)) for name in grids[0].cell_data}
    quantities |= {name: Quantity(False, partial(joined, False, name)) for name in grids[0].point_data}
    name, per_cell, values = pick(request, quantities)
    if not per_cell and "vtkValidPointMask" in quantities:
        values = np.where(joined(False, "vtkValidPointMask") == 0, np.nan, values)
    firsts = np.cumsum([0, *(len(grid.points) for grid in grids)])
    blocks = [CellBlock(kind, nodes + firsts[i]) for i, grid in enumerate(grids) for kind, nodes in grid.cells]
    points = np.concatenate([grid.points for grid in grids])
    return field_on_cells(request, f"{how}, value = '{name}'", points, blocks, values, per_cell)


def _pieces(path: Path) -> list[Path]:
    return [file for _, file in members(path, parse_xml(path))] if path.suffix.lower() == ".pvtu" else [path]
