"""Fields in VTU and legacy VTK files, also in pieces (PVTU) and as a time series (PVD)."""

import io
from contextlib import redirect_stderr
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.cells import Block, Quantity, field_on_cells, pick
from bregman_hpc.inputs.data.readings import Readings, Request
from bregman_hpc.inputs.spec.companions import members, parse_xml


def read(request: Request) -> Readings:
    paths, how = [request.path], "VTK"
    if request.path.suffix.lower() == ".pvd":
        steps: dict[str, list[Path]] = {}
        for element, path in members(request.path, parse_xml(request.path)):
            steps.setdefault(element.get("timestep", ""), []).append(path)
        time = list(steps)[request.step(len(steps), "time steps")]
        paths, how = steps[time], f"VTK, time {time}"
    meshes = [_mesh(replace(request, path=piece)) for path in paths for piece in _pieces(path)]
    quantities = {name: Quantity(True, partial(_by_cell, meshes, name)) for name in meshes[0].cell_data}
    quantities |= {name: Quantity(False, partial(_by_point, meshes, name)) for name in meshes[0].point_data}
    name, per_cell, values = pick(request, quantities)
    if not per_cell and "vtkValidPointMask" in meshes[0].point_data:
        values = np.where(_by_point(meshes, "vtkValidPointMask").ravel() == 0, np.nan, values)
    blocks, first = [], 0
    for mesh in meshes:
        if any(block.type.startswith("polyhedron") for block in mesh.cells):
            raise InputError(
                "its polyhedra cannot be read. Cut them into tetrahedra, as ParaView's Tetrahedralize does."
            )
        blocks += [Block(block.type, block.data.astype(np.int64) + first) for block in mesh.cells]
        first += len(mesh.points)
    points = np.concatenate([mesh.points for mesh in meshes])
    return field_on_cells(request, f"{how}, value = '{name}'", points, blocks, values, per_cell)


def _pieces(path: Path) -> list[Path]:
    return [piece for _, piece in members(path, parse_xml(path))] if path.suffix.lower() == ".pvtu" else [path]


def _mesh(request: Request) -> Any:
    """meshio only warns of cells or arrays that it leaves out."""
    with redirect_stderr(io.StringIO()) as warnings:
        mesh = (meshio.vtu if request.path.suffix.lower() == ".vtu" else meshio.vtk).read(str(request.path))
    if warnings.getvalue():
        raise InputError(f"cannot be read whole: {' '.join(warnings.getvalue().split())[:200]}")
    return mesh


def _by_cell(meshes: list[Any], name: str) -> np.ndarray:
    return np.concatenate([block for mesh in meshes for block in mesh.cell_data[name]])


def _by_point(meshes: list[Any], name: str) -> np.ndarray:
    return np.concatenate([mesh.point_data[name] for mesh in meshes])
