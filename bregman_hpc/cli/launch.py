"""Starting MPI and Firedrake in a process, and ending all ranks with one message."""

import gc
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from bregman_hpc.cli.environment import (
    allow_any_compiler,
    keep_freed_memory,
    launched_as,
    leave_interactive_step,
)
from bregman_hpc.errors import BregmanError, InputError
from bregman_hpc.kernels.cache import kernel_cache, use_kernel_cache
from bregman_hpc.stack import GET_FIREDRAKE, check_version, require_real_double

FOREIGN_LAUNCHER = (
    "Use the mpiexec of the MPI that Firedrake was built with, or with srun try --mpi=pmix or --mpi=pmi2. "
    "Under srun, Intel MPI also needs I_MPI_PMI_LIBRARY, and Cray MPICH --mpi=cray_shasta."
)

_farewell: Any = None  # a communicator on which nothing else is ever under way


def start_mpi() -> Any:
    """The world's communicator."""
    global _farewell
    if not (find_spec("firedrake") and find_spec("mpi4py")):
        raise BregmanError(f"This command needs Firedrake, which {sys.executable} cannot import. {GET_FIREDRAKE}")
    leave_interactive_step()
    from mpi4py import MPI

    if _farewell is None:
        _farewell = MPI.COMM_WORLD.Dup()
    return MPI.COMM_WORLD


def require_own_launcher(comm: Any) -> None:
    if (copies := launched_as()[1]) > comm.size == 1:
        raise InputError(
            f"The launcher started {copies} copies that each take themselves for rank 0. {FOREIGN_LAUNCHER}"
        )


def start_firedrake(comm: Any) -> None:
    if (warning := check_version()) and comm.rank == 0:
        print(f"Warning: {warning}", file=sys.stderr, flush=True)
    allow_any_compiler()
    keep_freed_memory()
    use_kernel_cache(kernel_cache(), comm)
    # PETSc would take our flags for its own, and our signals too. PETSC_OPTIONS still works.
    arguments, sys.argv = sys.argv, [sys.argv[0], "-no_signal_handler"]
    is_first = "firedrake" not in sys.modules
    gc.disable()  # a million objects that live to the end need no search for garbage, now or at the exit
    try:
        with _without("matplotlib"):  # Firedrake's plots would take a quarter of the import, and build a font cache
            from firedrake.petsc import PETSc
    except Exception as error:
        raise BregmanError(f"Firedrake fails to import: {error}\nRun `bregman-hpc doctor`. {GET_FIREDRAKE}") from None
    finally:
        sys.argv = arguments
        if is_first:
            gc.freeze()
        gc.enable()
    require_real_double(PETSc.ScalarType)


@contextmanager
def _without(package: str) -> Iterator[None]:
    """Inside the block, a package that is not yet imported seems not to be installed."""
    is_hidden = package not in sys.modules
    if is_hidden:
        sys.modules[package] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        if is_hidden:
            del sys.modules[package]


def end_with(message: str, status: int, on_every_rank: bool) -> int:
    """If all ranks come here, the first speaks. If only some do, the first of those speaks and ends the rest."""
    rank, copies = launched_as()
    if _farewell is None and copies > 1 and find_spec("firedrake"):
        start_mpi()
    if _farewell is None or _farewell.size == 1:
        if rank == 0 or copies == 1:
            print(message, file=sys.stderr, flush=True)
        else:
            time.sleep(2)  # a launcher ends all copies with the first that fails, so let the speaker speak
        return status
    patience = (30 if on_every_rank else 2) + math.log2(1 + _farewell.rank)
    arrived, deadline = _farewell.Ibarrier(), time.monotonic() + patience
    while not arrived.Test():
        if time.monotonic() > deadline:
            print(f"{message}\n(on rank {_farewell.rank}, which ends the others)", file=sys.stderr, flush=True)
            _farewell.Abort(status)
            os._exit(status)
        time.sleep(0.01)
    if _farewell.rank == 0:
        print(message, file=sys.stderr, flush=True)
    _farewell.Barrier()
    return status
