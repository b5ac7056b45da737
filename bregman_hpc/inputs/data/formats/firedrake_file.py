"""Functions from Firedrake's checkpoint files.

Firedrake unpickles and evaluates parts of such a file. A problem file must never run code, so both are restricted.
"""

import ast
import io
import pickle
import re
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.cells import CellBlock, field_on_cells
from bregman_hpc.inputs.data.formats.registry import reading
from bregman_hpc.inputs.data.readings import Readings, Request

_ELEMENT_NAME = re.compile(r"[A-Za-z]*(Element|Cell)|interval|triangle|quadrilateral|tetrahedron|hexahedron")
_ELEMENT_NODES = (ast.Expression, ast.Call, ast.keyword, ast.Constant, ast.Tuple, ast.List, ast.Load)
# The kind of cell, by its dimension and its number of vertices.
_KINDS = {(1, 2): "line", (2, 3): "triangle", (2, 4): "pixel", (3, 4): "tetra", (3, 8): "voxel"}


class _DataOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        raise InputError(f"it holds a pickled {module}.{name}, which could run code. Save it with a current Firedrake.")


class _GuardedFile(fd.CheckpointFile):
    def _unpickle(self, obj: np.void) -> Any:
        return _DataOnly(io.BytesIO(obj.tobytes())).load()

    def _load_ufl_element(self, path: str, name: str) -> Any:
        if self.has_attr(path, name + "_repr"):
            for node in ast.walk(ast.parse(self.get_attr(path, name + "_repr"), mode="eval")):
                if not (
                    _ELEMENT_NAME.fullmatch(node.id) if isinstance(node, ast.Name) else isinstance(node, _ELEMENT_NODES)
                ):
                    raise InputError("its description of an element holds more than an element, and could run code.")
        return super()._load_ufl_element(path, name)

    def mesh_names(self) -> dict[str, str]:
        """The mesh of each function."""
        return {
            function: mesh
            for mesh, topology in self._get_mesh_name_topology_name_map().items()
            for function in self._get_function_name_function_space_name_map(topology, mesh)
        }


def read_function(request: Request, comm: MPI.Intracomm) -> tuple[fd.Function, str]:
    """The function on its own mesh, from which Firedrake interpolates it, and how it was read."""
    with reading(request.path):
        if not all(hasattr(fd.CheckpointFile, guarded) for guarded in ("_unpickle", "_load_ufl_element")):
            raise InputError("cannot be read safely with this Firedrake. Load it yourself, and use the Python API.")
        with _GuardedFile(str(request.path), "r", comm=comm) as file:
            meshes = file.mesh_names()
            name = request.choose(meshes, "function")
            mesh = file.load_mesh(meshes[name])
            if mesh.geometric_dimension != request.dimension:
                raise InputError(f"its mesh is {mesh.geometric_dimension}D, but the problem's is {request.dimension}D.")
            index = _index(request, name, [int(i) for i in file.get_timestepping_history(mesh, name).get("index", [])])
            function = file.load_function(mesh, name, idx=index)
        if function.ufl_shape:
            raise InputError(f"its function '{name}' has the shape {function.ufl_shape}, but a scalar is needed.")
    if "scale" in request.keys:
        mesh.coordinates.dat.data[:] *= request.keys["scale"]
    step = "" if index is None else f", index {index}"
    return function, f"Firedrake checkpoint, value = '{name}'{step}; {function.function_space().dim()} values"


def read_vertices(request: Request) -> Readings:
    """The function at the vertices of its mesh, read by this rank alone."""
    function, how = read_function(request, MPI.COMM_SELF)
    mesh = function.function_space().mesh()
    space = fd.FunctionSpace(mesh, "CG", 1)
    points = fd.assemble(fd.interpolate(mesh.coordinates, fd.VectorFunctionSpace(mesh, "CG", 1))).dat.data_ro
    points = points.reshape(-1, request.dimension) / request.keys.get("scale", 1.0)
    values = fd.assemble(fd.interpolate(function, space)).dat.data_ro
    block = CellBlock(_KINDS[mesh.topological_dimension, space.cell_node_list.shape[1]], space.cell_node_list)
    return field_on_cells(request, how, points, [block], values, per_cell=False)


def _index(request: Request, name: str, saved: list[int]) -> int | None:
    """The `idx` under which a step of a time series was saved. A negative `index` counts from the last."""
    if not saved:
        request.step(1, f"version of '{name}'")
        return None
    saved = sorted(set(saved))
    index = request.keys.get("index", saved[0] if len(saved) == 1 else None)
    if isinstance(index, int) and -len(saved) <= index < 0:
        return saved[index]
    if index not in saved:
        listed = ", ".join(map(str, saved if len(saved) < 8 else [*saved[:3], "...", saved[-1]]))
        raise InputError(
            f"holds '{name}' as a time series with the indices {listed}. Say which with index = N beside the file "
            "name, or index = -1 for the last."
        )
    return index
