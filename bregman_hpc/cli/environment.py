"""What the process's environment says about launchers and threads."""

import ctypes
import os
import platform
import re

THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),  # Hydra, of MPICH and Intel MPI, and srun --mpi=pmi2
    ("PMI_ID", "MPI_LOCALNRANKS"),  # Hydra with -pmi-port, which tells only of this node
    ("PALS_RANKID", "PALS_LOCAL_SIZE"),  # Cray's mpiexec, which does not always set PMI_SIZE
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
# What makes MPI take a process for a task of an srun.
_OF_THE_STEP = re.compile(r"PMI_.*|PALS_.*|PMIX_(?!MCA_).*|SLURM_(PROCID|STEP_?ID|STEP_NUM_TASKS)")


def launched_as() -> tuple[int, int]:
    """This process's rank and the number of copies, in the launcher's opinion."""
    if _is_typed_into_srun():
        return 0, 1
    for rank, size in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal():
            number = int(os.environ.get(rank, 0))
            return number, max(int(os.environ[size]), number + 1)  # some count only this node's copies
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
    if any(name in os.environ for name in ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PALS_LOCAL_SIZE")):
        return False  # that shell has started an mpiexec
    try:
        return os.getpgid(int(os.environ["SLURM_TASK_PID"])) != os.getpgrp()
    except (KeyError, ValueError, OSError):
        return True


def limit_threads() -> None:
    """One for each rank, unless the user says otherwise. It must come before NumPy is imported."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")


def allow_any_compiler() -> None:
    """Firedrake gives a compiler that it does not know by name no flags, not even those that make a library."""
    if platform.system() == "Linux":
        os.environ.setdefault("PYOP2_CFLAGS", "-fPIC")
        os.environ.setdefault("PYOP2_LDFLAGS", "-shared")


def keep_freed_memory() -> None:
    """glibc would hand each step's vectors back to the kernel, and fault them in again: a tenth of a run's time."""
    if platform.libc_ver()[0] == "glibc" and not any(name.startswith("MALLOC_") for name in os.environ):
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 256 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 12 << 20)
