"""How much memory the ranks have, and how much they have used."""

import ctypes
import os
import resource
from pathlib import Path

from mpi4py import MPI


def memory_per_rank(comm: MPI.Intracomm) -> float:
    """The bytes of a node, shared among its ranks, on the node where that is least."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    memory = comm.allreduce(_node_memory() / node.size, op=MPI.MIN)
    node.Free()
    return float(memory)


def peak_memory(comm: MPI.Comm) -> int:
    """The sum of the ranks' highest resident sizes so far, in bytes."""
    return int(comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024))


def release_freed() -> None:
    """Hand a set-up's temporary arrays back to the kernel. glibc would keep their room, beside the larger vectors."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim:
        trim(0)


def _node_memory() -> int:
    """The bytes that this node has, or fewer if a control group limits this process, as a SLURM job's does."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for line in _text(Path("/proc/self/cgroup")).splitlines():
        _, controllers, group = line.split(":", 2)
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controllers)
        if name is None:
            continue
        for folder in (Path(group), *Path(group).parents):
            value = _text(Path(f"/sys/fs/cgroup/{controllers}{folder}/{name}")).strip()
            if value.isdecimal():
                limits.append(int(value))
    return min(limits)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
