"""Functions from Firedrake's checkpoint files.

Firedrake unpickles and evaluates parts of such a file. A problem file must never run code, so both are restricted.
"""

import ast
import io
import pickle
import re
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from firedrake.petsc import PETSc

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.mesh.domain import Domain

_ELEMENT_NAME = re.compile(r"[A-Za-z]*(Element|Cell)|interval|triangle|quadrilateral|tetrahedron|hexahedron")
_ELEMENT_NODES = (ast.Expression, ast.Call, ast.keyword, ast.Constant, ast.Tuple, ast.List, ast.Load)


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


def is_checkpoint(path: Path) -> bool:
    try:
        with h5py.File(path, "r", locking=False) as file:
            return "topologies" in file
    except OSError:
        return False


def read_function(path: Path, name: str | None, domain: Domain) -> fd.Function:
    """The function on its own mesh, from which Firedrake interpolates it."""
    if not all(hasattr(fd.CheckpointFile, guarded) for guarded in ("_unpickle", "_load_ufl_element")):
        raise InputError(
            f"{path}: cannot be read safely with this Firedrake. Load it yourself, and use the Python API."
        )
    try:
        with _GuardedFile(str(path), "r", comm=domain.comm) as file:
            meshes = file.mesh_names()
            name = next(iter(meshes)) if name is None and len(meshes) == 1 else name
            if name not in meshes:
                raise InputError(f'say which function to use, with name = "...". {suggestion(name or "", meshes)}')
            mesh = file.load_mesh(meshes[name])
            if mesh.geometric_dimension != domain.dimension:
                raise InputError(f"its mesh is {mesh.geometric_dimension}D, but the problem's is {domain.dimension}D.")
            return file.load_function(mesh, name)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (PETSc.Error, OSError, KeyError, SyntaxError, pickle.UnpicklingError) as error:
        raise InputError(f"{path}: is not a whole Firedrake checkpoint: {str(error).splitlines()[-1]}") from None
