"""From a mesh file to a clean simplicial mesh with tagged cells and facets. Serial, and without Firedrake."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.meshes import tags
from bregman_hpc.inputs.meshes.assembly import CheckedMesh
from bregman_hpc.inputs.meshes.formats import about, read_raw
from bregman_hpc.inputs.meshes.usage import check_usage
from bregman_hpc.inputs.spec.files import path_of, shown_name
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.mesh.data import MeshData


def mesh_of(spec: Spec) -> MeshData:
    """The problem's mesh file, checked against its other settings."""
    keys = spec.sections["mesh"]
    mesh = _assembled(spec.path(keys), keys, spec.base)
    tags.hint_at_second_files(mesh.raw, _original(spec), keys)
    check_usage(mesh, spec, shown_name(keys))
    return mesh.data(shown_name(keys))


def _original(spec: Spec) -> Path:
    """Where the user's own mesh file lies, if that can be told. A run reads a copy of it."""
    path = spec.path(spec.sections["mesh"])
    if shown_name(path) != path.name and os.path.isfile(spec.name):
        with suppress(InputError):
            asked = Spec.read(spec.name)
            if asked["mesh.file"] and shown_name(asked["mesh.file"]) == shown_name(path):
                return asked.path(asked.sections["mesh"])
    return path


def _assembled(path: Path, keys: Mapping[str, Any], base: Path) -> CheckedMesh:
    with about(path):
        raw = read_raw(path)
        if raw.dimension == 0:
            raise InputError("holds no cells. Mesh it (gmsh -2), and put the domain in a physical group.")
    array = None
    for key, below in tags.KEYS.items():
        entry = keys.get(key, {})
        if "file" in entry:
            tags.tag_from_file(raw, key, path_of(base, entry), entry.get("name"))
        else:
            with about(path):
                array = tags.tag_from_array(raw, key, raw.dimension - below, entry.get("name"), liked=array)
    if "names" in keys:
        tags.name_from_file(raw, path_of(base, keys["names"]))
    with about(path):
        return CheckedMesh(raw, unjoined=keys.get("unjoined", False))
