"""Fields in VTU and legacy VTK files, also in pieces (PVTU) and as a time series (PVD)."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.cells import CellBlock, Quantity, field_on_cells, pick
from bregman_hpc.inputs.data.formats.vtu import Piece, read_pieces
from bregman_hpc.inputs.data.readings import Readings, Request
from bregman_hpc.inputs.spec.companions import members, parse_xml
from bregman_hpc.inputs.vtk_file import read_vtk


def read(request: Request) -> Readings:
    paths, how = [request.path], "VTK"
    if request.path.suffix.lower() == ".pvd":
        steps: dict[str, list[Path]] = {}
        for element, path in members(request.path, parse_xml(request.path)):
            steps.setdefault(element.get("timestep", ""), []).append(path)
        time = list(steps)[request.step(len(steps), "time steps")]
        paths, how = steps[time], f"VTK, time {time}"
    pieces = [piece for path in paths for piece in _pieces(replace(request, path=path))]
    if not pieces:
        raise InputError("holds no points.")

    def joined(name: str) -> np.ndarray:
        return np.concatenate([piece.quantities[name].read() for piece in pieces])

    quantities = {name: Quantity(own.per_cell, partial(joined, name)) for name, own in pieces[0].quantities.items()}
    name, per_cell, values = pick(request, quantities)
    if not per_cell and "vtkValidPointMask" in quantities:
        values = np.where(joined("vtkValidPointMask").ravel() == 0, np.nan, values)
    blocks, first = [], 0
    for piece in pieces:
        blocks += [CellBlock(kind, nodes + first) for kind, nodes in piece.blocks]
        first += len(piece.points)
    points = np.concatenate([piece.points for piece in pieces])
    return field_on_cells(request, f"{how}, value = '{name}'", points, blocks, values, per_cell)


def _pieces(request: Request) -> list[Piece]:
    path = request.path
    if path.suffix.lower() == ".pvtu":
        files = [file for _, file in members(path, parse_xml(path))]
        return [piece for file in files for piece in read_pieces(replace(request, path=file))]
    return read_pieces(request) if path.suffix.lower() == ".vtu" else [_legacy(path)]


def _legacy(path: Path) -> Piece:
    with path.open("rb") as stream:
        if b"UNSTRUCTURED_GRID" not in stream.read(1024).upper():
            raise InputError("holds no unstructured grid. In ParaView, apply Merge Blocks, and save it as VTU.")
    mesh = read_vtk(path)
    quantities = {name: Quantity(True, partial(np.concatenate, parts)) for name, parts in mesh.cell_data.items()}
    quantities |= {name: Quantity(False, values.copy) for name, values in mesh.point_data.items()}
    return Piece(mesh.points, [CellBlock(block.type, block.data.astype(np.int64)) for block in mesh.cells], quantities)
