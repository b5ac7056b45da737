"""How large a mesh may be. Refusing now is better than being killed by the kernel minutes later."""

import math

import numpy as np
from mpi4py import MPI

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.meshes.reading import mesh_of
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.memory import memory_per_rank
from bregman_hpc.parallel import on_root

# Peak bytes, from the summaries of large runs: for each cell by dimension, for each cell that Firedrake distributes
# before it is refined, and for each rank.
_BYTES_PER_CELL = {1: 900, 2: 310, 3: 190}
_BYTES_PER_FILE_CELL = {1: 800, 2: 900, 3: 1500}
_BYTES_PER_RANK = 350e6
# A rank's own arrays have 32-bit indices. Each cell takes this many of them.
_INDICES_PER_CELL = {1: 6, 2: 6, 3: 12}


def mesh_size(spec: Spec, file_shape: tuple[int, ...] | None) -> tuple[int, int]:
    """The number of cells after refinement, and the dimension. `file_shape` is that of a mesh file's cell list."""
    if file_shape is None:
        return math.factorial(len(spec.boxes)) * math.prod(spec.boxes), len(spec.boxes)
    dimension = file_shape[1] - 1
    return file_shape[0] << dimension * min(spec["mesh.refine"] or 0, 100), dimension


def memory_needed(spec: Spec, file_shape: tuple[int, ...] | None, ranks: int) -> float:
    """The peak bytes of a run on all ranks together, without a table of sensors."""
    cells, dimension = mesh_size(spec, file_shape)
    factor = 1 + (0.6 if spec["state.velocity"] else 0) + (1 if "time" in spec.sections else 0)
    distributed = file_shape[0] * _BYTES_PER_FILE_CELL[dimension] if file_shape else 0
    return factor * min(cells, 10**30) * _BYTES_PER_CELL[dimension] + distributed + ranks * _BYTES_PER_RANK


def check_size(spec: Spec, comm: MPI.Intracomm) -> None:
    """Before Firedrake has started, and so without the limit of PETSc's indices."""
    require_room(spec, on_root(comm, lambda: mesh_of(spec).cells.shape) if spec["mesh.file"] else None, comm, np.int64)


def require_room(spec: Spec, file_shape: tuple[int, ...] | None, comm: MPI.Intracomm, index_type: type) -> None:
    cells, dimension = mesh_size(spec, file_shape)
    cells, needed, present = min(cells, 10**30), memory_needed(spec, file_shape, comm.size), memory_per_rank(comm)
    if needed > comm.size * present:
        raise InputError(
            f"mesh: {cells:.3g} cells need about {needed / 2**30:.3g} GiB of memory, but the {comm.size} rank(s) have "
            f"{comm.size * present / 2**30:.3g} GiB. Lower cells or refine, or use more nodes."
        )
    require_indices(cells, dimension, comm.size, index_type)


def require_indices(cells: int, dimension: int, ranks: int, index_type: type) -> None:
    """Newton's vectors have three entries for each vertex."""
    if 3.1 * cells / math.factorial(dimension) > np.iinfo(index_type).max:
        raise InputError(
            f"mesh: {cells:.3g} cells overflow this PETSc's 32-bit indices. Lower cells or refine, or configure "
            "PETSc --with-64-bit-indices."
        )
    if cells * _INDICES_PER_CELL[dimension] / ranks >= 2**31:
        raise InputError(f"mesh: {cells:.3g} cells are too many for {ranks} rank(s). Use more ranks.")
