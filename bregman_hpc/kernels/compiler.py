"""Compiles C with the compiler that PETSc was built with, and keeps the result in the kernel cache."""

import ctypes
import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

import petsctools
from mpi4py import MPI

from bregman_hpc.errors import BregmanError
from bregman_hpc.kernels.cache import MACHINE_CODE, kernel_cache
from bregman_hpc.parallel import together

# Each is tried until the compiler accepts one. Fast math, which is Intel's default, would break the exact comparisons
# with the bounds.
_FLAGS = ("-std=gnu11 -O3 -fno-fast-math -march=native", "-std=gnu11 -O3 -fno-fast-math", "-std=c11 -O2")

_loaded: dict[str, ctypes.CDLL] = {}


def compiler() -> str:
    """Whatever else is on the PATH."""
    return str(petsctools.get_petscvariables()["CC"])


def library(source: str, comm: MPI.Intracomm) -> ctypes.CDLL:
    """Some ranks may find it in their cache while others do not, so all agree on whether to compile."""
    if comm.allreduce(not _is_loaded(source)):
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        is_first = node.rank == 0
        node.Free()
        for has_turn in (is_first, True):  # the others compile only if they do not see the work of their node's first
            with together(comm):
                if has_turn and not _is_loaded(source):
                    _loaded[source] = compiled(source)
    return _loaded[source]


def compiled(source: str) -> ctypes.CDLL:
    """Compile on this rank, and put the result into the cache if that can be written."""
    with tempfile.TemporaryDirectory(prefix="bregman-hpc-") as folder:
        code, built, cached = Path(folder, "kernels.c"), Path(folder, "kernels.so"), _cached(source)
        code.write_text(source)
        _compile(code, built)
        with suppress(OSError):
            cached.parent.mkdir(parents=True, exist_ok=True)
            Path(shutil.copy(built, cached.with_suffix(f".{uuid.uuid4().hex}.tmp"))).replace(cached)
            return ctypes.CDLL(str(cached))
        return ctypes.CDLL(str(built))


def _is_loaded(source: str) -> bool:
    if source not in _loaded:
        with suppress(OSError):
            _loaded[source] = ctypes.CDLL(str(_cached(source)))
    return source in _loaded


def _cached(source: str) -> Path:
    key = hashlib.sha256(repr((source, compiler(), _FLAGS, _users_flags())).encode()).hexdigest()[:32]
    return kernel_cache()[MACHINE_CODE].absolute() / f"bregman-hpc-{key}.so"


def _users_flags() -> list[str]:
    """Those that are set for Firedrake's own kernels."""
    return shlex.split(" ".join(os.environ.get(name, "") for name in ("PYOP2_CFLAGS", "PYOP2_LDFLAGS")))


def _compile(code: Path, built: Path) -> None:
    for flags in _FLAGS:
        command = [*shlex.split(compiler()), *flags.split(), "-fPIC", "-shared", "-o", str(built), str(code), "-lm"]
        try:
            done = subprocess.run(command + _users_flags(), stdin=subprocess.DEVNULL, capture_output=True)
        except OSError as error:
            complaint = str(error.strerror)
            break
        if not done.returncode:
            return
        lines = done.stderr.decode(errors="replace").splitlines()
        complaint = " ".join([line.strip() for line in lines if line.strip("- ")][:4])
    raise BregmanError(
        f"{compiler()} cannot compile the kernels: {complaint}\n"
        "That is the compiler which PETSc was built with. Load its module, in job scripts too."
    )
