"""What the process's environment says about launchers, threads and the cache of compiled kernels."""

import atexit
import ctypes
import os
import platform
import re
import shutil
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

GET_FIREDRAKE = (
    "Load your cluster's Firedrake module, install it (https://www.firedrakeproject.org/install.html), "
    "or run `make setup` in a clone of bregman-hpc, which builds it."
)
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),  # Hydra, of MPICH and Intel MPI, and srun --mpi=pmi2
    ("PMI_ID", "MPI_LOCALNRANKS"),  # Hydra with -pmi-port, which tells only of this node
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
# What makes MPI take a process for a task of an srun.
_OF_THE_STEP = re.compile(r"PMI_.*|PMIX_(?!MCA_).*|SLURM_(PROCID|STEP_?ID|STEP_NUM_TASKS)")
_CACHES = {"PYOP2_CACHE_DIR": "pyop2", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR": "tsfc", "XDG_CACHE_HOME": "."}


def launched_as() -> tuple[int, int]:
    """This process's rank and the number of copies, in the launcher's opinion."""
    if _is_typed_into_srun():
        return 0, 1
    for rank, size in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal():
            return int(os.environ.get(rank, 0)), int(os.environ[size])
    return 0, 1


def leave_interactive_step() -> None:
    """Keep MPI from waiting for the other tasks of `srun -n 4 --pty bash`. It must come before MPI starts."""
    if _is_typed_into_srun():
        for name in list(filter(_OF_THE_STEP.fullmatch, os.environ)):
            del os.environ[name]


def _is_typed_into_srun() -> bool:
    """An interactive shell gives each command a process group of its own. Tasks and their scripts share one."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    if "OMPI_COMM_WORLD_SIZE" in os.environ or "MPI_LOCALNRANKS" in os.environ:
        return False  # that shell has started an mpiexec
    try:
        return os.getpgid(int(os.environ["SLURM_TASK_PID"])) != os.getpgrp()
    except (KeyError, ValueError, OSError):
        return True


def limit_threads() -> None:
    """One for each rank, unless the user says otherwise. It must come before NumPy is imported."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")


def keep_freed_memory() -> None:
    """glibc would hand each step's vectors back to the kernel, and fault them in again: a tenth of a run's time."""
    if platform.libc_ver()[0] == "glibc" and not any(name.startswith("MALLOC_") for name in os.environ):
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 256 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 12 << 20)


def kernel_cache() -> dict[str, Path]:
    """The cache's folders, by their variables. Kernels are compiled for one kind of processor, so each has its own."""
    features = platform.machine()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as info:
        features += next(line for line in info if line.startswith(("flags", "Features")))
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    processor = f"kernels-{zlib.crc32(features.encode()):08x}"
    root = Path(os.environ.get("FIREDRAKE_CACHE_DIR") or home / "bregman-hpc" / processor)
    folders = {name: Path(os.environ.get(name) or root / folder) for name, folder in _CACHES.items()}
    if processor not in folders["PYOP2_CACHE_DIR"].parts:  # the machine code, in a place of the user's choice
        folders["PYOP2_CACHE_DIR"] /= processor
    return folders


def is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def use_kernel_cache(folders: dict[str, Path], comm: Any) -> None:
    """Where the cache cannot be written, each node compiles into a temporary one."""
    if comm.allreduce(not all(map(is_writable, folders.values()))):
        from mpi4py import MPI

        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        root = node.bcast(Path(tempfile.mkdtemp(prefix="bregman-hpc-")) if node.rank == 0 else None)
        if node.rank == 0:
            atexit.register(shutil.rmtree, root, ignore_errors=True)
        folders = {name: root / folder for name, folder in _CACHES.items()}
    os.environ.update({name: str(folder) for name, folder in folders.items()})
    os.environ.setdefault("FIREDRAKE_CACHE_DIR", str(folders["XDG_CACHE_HOME"]))
