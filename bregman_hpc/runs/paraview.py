"""Fields for ParaView: each rank writes one piece.

Firedrake's VTKFile would need the fine mesh's topology. Compressing would take a third as long as a whole run's steps.
"""

import math
import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
from mpi4py import MPI

from bregman_hpc.api.step import Step
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.model.control.histories import Histories
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.model.time import Time, instants
from bregman_hpc.parallel import on_root, together
from bregman_hpc.runs.files import write_file, writing
from bregman_hpc.runs.histories import write_histories

# Unless more are asked for, a control u(x, t) is written at about this many instants. Each file holds the mesh again.
_MOST_INSTANTS = 100
_CELL_TYPES = {1: 3, 2: 5, 3: 10}
_TYPES = {"float32": "Float32", "float64": "Float64", "int8": "Int8", "uint8": "UInt8", "int32": "Int32"}
_HEAD = '<?xml version="1.0"?>\n<VTKFile type="{}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'


def write_paraview(step: Step, path: str | os.PathLike[str]) -> None:
    """Write a step's fields for ParaView.

    They are control, state, adjoint, lambda and active (−1, 0 or 1), and with sparsity zero (1 where u = 0), at the
    last time. NAME-over-time.pvd holds other times too, for a control u(x, t) or a Time with `save_every`. The fields
    of a control u(t) go into NAME-over-time.csv.

    Args:
        step: A step of a Bregman iteration, or of a stored Run.
        path: NAME.pvtu. Its pieces go into the folder NAME.
    """
    model, space = step.model, step.model.penalty
    control, active = space.nodal(step.control.pieces)
    fields = {"control": control, "adjoint": step.point.p, "lambda": step.q, "active": active}
    if space.sparsity and step.gamma:
        fields["zero"] = ((control == 0) & space.touched()).astype(np.int8)
    states = model.states(step.q, step.gamma) if model.time and model.time.save_every else None
    write_control_fields(model, fields, path, {} if step.state_values is None else {"state": step.state_values}, states)


def write_control_fields(
    model: Discretisation,
    vectors: Mapping[str, np.ndarray],
    path: str | os.PathLike[str],
    others: Mapping[str, np.ndarray],
    states: Iterator[np.ndarray] | None = None,
) -> None:
    """Vectors of the control's space, `others` on the state's mesh, and perhaps the `states` of all instants."""
    control, series = model.penalty, Path(path).with_name(f"{Path(path).stem}-over-time.pvd")
    layers = {name: control.split(x) for name, x in vectors.items()}
    if isinstance(control, Histories):
        on_root(model.domain.comm, lambda: _make_folder(series.parent))
        write_histories(control, vectors, series.with_suffix(".csv"))
        layers = {}
    if fields := {name: parts[-1] for name, parts in layers.items()} | dict(others):
        write_fields(model.domain, fields, path)
    varying = {name: parts for name, parts in layers.items() if len(parts) > 1}
    if model.time and (varying or states):
        _write_series(model.domain, model.time, varying, states, series)


def _write_series(
    domain: Domain, time: Time, layers: Mapping[str, list[np.ndarray]], states: Iterator[np.ndarray] | None, path: Path
) -> None:
    """An instant shows the control of the step that ends there, and t = 0 that of the first."""
    folder, every, entries = path.with_suffix(""), time.save_every or math.ceil(time.steps / _MOST_INSTANTS), ""

    def clear() -> None:
        with writing(path):
            path.unlink(missing_ok=True)
            for old in folder.glob("step-*"):
                shutil.rmtree(old) if old.is_dir() else old.unlink()

    on_root(domain.comm, clear)
    for n, t in enumerate(instants(time).tolist()):
        state = {"state": next(states)} if states else {}
        if n % every == 0 or n == time.steps:
            fields = {name: parts[max(n - 1, 0)] for name, parts in layers.items()}
            write_fields(domain, fields | state, folder / f"step-{n}.pvtu")
            entries += f'<DataSet timestep="{t!r}" file={quoteattr(f"{folder.name}/step-{n}.pvtu")}/>\n'
    text = _HEAD.format("Collection") + f"<Collection>\n{entries}</Collection>\n</VTKFile>\n"
    on_root(domain.comm, lambda: write_file(path, text))


def _make_folder(folder: Path) -> None:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)


def write_fields(domain: Domain, values: Mapping[str, np.ndarray], path: str | os.PathLike[str]) -> None:
    """Any values at the vertices."""
    index, comm, cells = Path(path).with_suffix(".pvtu"), domain.comm, domain.cells.oriented()
    folder = index.with_suffix("")
    fields = {name: _shortened(x, comm) if x.dtype.kind == "f" else x for name, x in values.items()}
    points = np.pad(domain.vertices.coordinates, [(0, 0), (0, 3 - domain.dimension)])
    topology = {
        "connectivity": cells.ravel(),
        "offsets": np.arange(cells.shape[1], cells.size + 1, cells.shape[1], dtype=np.int32),
        "types": np.full(len(cells), _CELL_TYPES[domain.dimension], dtype=np.uint8),
    }
    described = {"PointData": fields, "Points": {"Points": points}}

    def clear() -> None:
        with writing(index):
            folder.mkdir(parents=True, exist_ok=True)
            for old in [index, *folder.glob("piece-*.vtu")]:
                old.unlink(missing_ok=True)

    on_root(comm, clear)
    with together(comm):
        if len(cells):
            write_file(
                folder / f"piece-{comm.rank}.vtu", _piece(len(points), len(cells), described | {"Cells": topology})
            )
    ranks = np.flatnonzero(comm.allgather(len(cells)))
    on_root(comm, lambda: write_file(index, _index(described, [f"{folder.name}/piece-{rank}.vtu" for rank in ranks])))


def _shortened(x: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """In single precision, unless that would lose the field's size or its variation, as on a small change in kelvin."""
    ends = np.array([x.max(initial=-np.inf), -x.min(initial=np.inf)])
    comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
    size, variation = ends.max(), ends.sum()
    fits = size == 0 or (1e-25 < size < 1e35 and not 0 < variation < 1e-2 * size)
    return x.astype(np.float32) if fits else x


def _attributes(name: str, array: np.ndarray) -> str:
    components = ' NumberOfComponents="3"' if array.ndim == 2 else ""
    return f'type="{_TYPES[array.dtype.name]}" Name="{name}"{components}'


def _index(sections: dict[str, dict[str, np.ndarray]], pieces: list[str]) -> str:
    text = _HEAD.format("PUnstructuredGrid") + '<PUnstructuredGrid GhostLevel="0">\n'
    for section, arrays in sections.items():
        entries = "".join(f"<PDataArray {_attributes(name, array)}/>\n" for name, array in arrays.items())
        text += f"<P{section}>\n{entries}</P{section}>\n"
    return (
        text
        + "".join(f"<Piece Source={quoteattr(piece)}/>\n" for piece in pieces)
        + "</PUnstructuredGrid>\n</VTKFile>\n"
    )


def _piece(points: int, cells: int, sections: dict[str, dict[str, np.ndarray]]) -> list[bytes | memoryview]:
    text = _HEAD.format("UnstructuredGrid")
    text += f'<UnstructuredGrid>\n<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">\n'
    data, offset = [], 0
    for section, arrays in sections.items():
        text += f"<{section}>\n"
        for name, array in arrays.items():
            text += f'<DataArray {_attributes(name, array)} format="appended" offset="{offset}"/>\n'
            data += [np.array([array.nbytes], "<u8").data, np.ascontiguousarray(array).data]
            offset += 8 + array.nbytes
        text += f"</{section}>\n"
    text += '</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_'
    return [text.encode(), *data, b"\n</AppendedData>\n</VTKFile>\n"]
