"""How large a mesh may be. Refusing now is better than being killed by the kernel minutes later."""

import os
from pathlib import Path

from bregman_hpc.errors import InputError

# Peak bytes for each cell, by dimension, and for each rank; docs/performance.md has the measurements.
_BYTES_PER_CELL = {1: 1000, 2: 900, 3: 1200}
_BYTES_PER_RANK = 200e6
# PETSc's indices have 32 bits. Each cell takes this many of a rank's, for its faces, edges and their links.
_INDICES_PER_CELL = {1: 6, 2: 12, 3: 24}
_VERTICES_PER_CELL = {1: 1, 2: 1 / 2, 3: 1 / 6}


def node_memory() -> int:
    """The bytes that this node has, or fewer if a control group limits this process, as a SLURM job's does."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for line in _text(Path("/proc/self/cgroup")).splitlines():
        _, controllers, group = line.split(":", 2)
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controllers)
        for folder in (Path(group), *Path(group).parents) if name else ():
            value = _text(Path(f"/sys/fs/cgroup/{controllers}{folder}/{name}")).strip()
            limits += [int(value)] if value.isdecimal() else []
    return min(limits)


def require_room(cells: int, dimension: int, ranks: int, memory_per_rank: float) -> None:
    cells = min(cells, 10**30)
    needed, present = cells * _BYTES_PER_CELL[dimension] + ranks * _BYTES_PER_RANK, ranks * memory_per_rank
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
