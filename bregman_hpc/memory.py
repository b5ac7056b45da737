"""How much memory the ranks have, and how much they have used."""

import ctypes
import os
import resource
from collections import Counter
from itertools import product
from pathlib import Path

from mpi4py import MPI

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The files that limit memory, in version 2 and 1 of control groups. Above `high`, the kernel all but stops a process.
_LIMITS = {"": ("memory.max", "memory.high"), "memory": ("memory.limit_in_bytes",)}


def memory_per_rank(comm: MPI.Intracomm) -> float:
    """The bytes of a rank, on the rank where that is least. Each limit is shared among the ranks that it covers."""
    node, limits = comm.Split_type(MPI.COMM_TYPE_SHARED), _limits()
    sharers = Counter(name for names in node.allgather(list(limits)) for name in names)
    node.Free()
    return float(comm.allreduce(min(size / sharers[name] for name, size in limits.items()), op=MPI.MIN))


def peak_memory(comm: MPI.Comm) -> int:
    """The sum of the ranks' highest resident sizes so far, in bytes."""
    return int(comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024))


def release_freed() -> None:
    """Hand a set-up's temporary arrays back to the kernel. glibc would keep their room, beside the larger vectors."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim:
        trim(0)


def _limits() -> dict[object, int]:
    """The bytes of this node, and of each control group above this process, such as a SLURM job's."""
    limits: dict[object, int] = {"node": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")}
    for line in _text(_OWN_GROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        for folder, name in product((Path(group), *Path(group).parents), _LIMITS.get(controllers, ())):
            file = _GROUPS / controllers / folder.relative_to("/") / name
            if (value := _text(file).strip()).isdecimal():
                limits[file.stat().st_ino] = int(value)  # in containers, different groups have the same path
    return limits


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
