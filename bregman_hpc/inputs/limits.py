"""How large a mesh may be. Refusing now is better than being killed by the kernel minutes later."""

import math
import os
from pathlib import Path

from mpi4py import MPI

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.meshes.reading import mesh_of
from bregman_hpc.inputs.spec.schema import SHAPES
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.parallel import on_root

# Peak bytes for each cell, by dimension, and for each rank, from the summaries of large runs.
_BYTES_PER_CELL = {1: 1500, 2: 1000, 3: 1200}
_BYTES_PER_RANK = 260e6
_HIERARCHY = 1.45  # a refined mesh file keeps its coarser meshes too
# PETSc's indices have 32 bits. Each cell takes this many of a rank's, for its faces, edges and their links.
_INDICES_PER_CELL = {1: 6, 2: 12, 3: 24}
_VERTICES_PER_CELL = {1: 1, 2: 1 / 2, 3: 1 / 6}


def check_size(spec: Spec, comm: MPI.Intracomm) -> tuple[int, Spec | None]:
    """The number of cells, if they fit, and the same problem on a coarser mesh, if there is one."""
    refinements = min(spec["mesh.refine"] or 0, 100)
    if spec["mesh.shape"]:
        dimension = SHAPES[spec["mesh.shape"]]
        cells = math.factorial(dimension) * spec["mesh.cells"] ** dimension
        coarse: Spec | None = spec.override({"mesh.cells": 1000 if dimension == 1 else 16, "mesh.refine": 0})
    else:
        cells, corners = on_root(comm, lambda: mesh_of(spec).cells.shape)
        dimension, coarse = corners - 1, spec.override({"mesh.refine": 1}) if refinements > 2 else None
    cells *= 2 ** (dimension * refinements)
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    memory = comm.allreduce(_node_memory() / node.size, op=MPI.MIN)
    node.Free()
    _require_room(cells, dimension, comm.size, memory, 1.0 if spec["mesh.shape"] else _HIERARCHY)
    return cells, coarse


def _node_memory() -> int:
    """The bytes that this node has, or fewer if a control group limits this process, as a SLURM job's does."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for line in _text(Path("/proc/self/cgroup")).splitlines():
        _, controllers, group = line.split(":", 2)
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controllers)
        for folder in (Path(group), *Path(group).parents) if name else ():
            value = _text(Path(f"/sys/fs/cgroup/{controllers}{folder}/{name}")).strip()
            limits += [int(value)] if value.isdecimal() else []
    return min(limits)


def _require_room(cells: int, dimension: int, ranks: int, memory_per_rank: float, factor: float) -> None:
    cells = min(cells, 10**30)
    needed, present = factor * cells * _BYTES_PER_CELL[dimension] + ranks * _BYTES_PER_RANK, ranks * memory_per_rank
    if needed > present:
        raise InputError(
            f"mesh: {cells:.3g} cells need about {needed / 2**30:.3g} GiB of memory, but the {ranks} rank(s) have "
            f"{present / 2**30:.3g} GiB. Lower cells or refine, or use more nodes."
        )
    if max(cells * _INDICES_PER_CELL[dimension] / ranks, 3 * cells * _VERTICES_PER_CELL[dimension]) >= 2**31:
        raise InputError(
            f"mesh: {cells:.3g} cells on {ranks} rank(s) overflow 32-bit indices. "
            "Lower cells or refine, or use more ranks."
        )


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
