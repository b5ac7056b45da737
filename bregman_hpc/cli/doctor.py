"""Checks what breaks on clusters. Whatever could crash or hang runs in a process of its own."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from bregman_hpc.cli.environment import GET_FIREDRAKE, THREADS, is_writable, kernel_cache
from bregman_hpc.cli.launch import FOREIGN_LAUNCHER
from bregman_hpc.cluster.queue import call
from bregman_hpc.errors import BregmanError
from bregman_hpc.runs.folder import RunFolder

_STACK = """
from mpi4py import MPI
from bregman_hpc.cli.launch import start_firedrake
start_firedrake(MPI.COMM_WORLD)
import h5py
from firedrake.petsc import PETSc
from importlib.metadata import version
print(version("firedrake"), h5py.get_config().mpi, PETSc.Sys.hasExternalPackage("mumps"))
"""
_WORLD = "from mpi4py import MPI; print(MPI.COMM_WORLD.size)"
# Error after ten steps of Example 4 on 32 x 32 boxes, from an independent solver.
_EXPECTED = 0.6100335


class Finding(NamedTuple):
    topic: str
    good: bool
    fact: str
    cure: str
    fatal: bool = True


def doctor(options: Namespace) -> int:
    faults = 0
    for finding in _findings():
        mark = "ok" if finding.good else "FAULT" if finding.fatal else "note"
        print(f"{mark:6}{finding.topic}: {finding.fact}" + f"\n      {finding.cure}" * (not finding.good), flush=True)
        faults += finding.fatal and not finding.good
    return int(faults > 0)


def _findings() -> Iterator[Finding]:
    yield from _machine()
    if not find_spec("firedrake"):
        yield Finding("Firedrake", False, f"{sys.executable} cannot import it", GET_FIREDRAKE)
        return
    good, text = _attempt(sys.executable, "-c", _STACK)
    if not good:
        yield Finding("Firedrake", False, text, GET_FIREDRAKE)
        return
    version, parallel, mumps = text.split()[-3:]
    yield Finding("Firedrake", True, version, "")
    cure = "Run: HDF5_MPI=ON CC=mpicc pip install --force-reinstall --no-deps --no-binary h5py h5py"
    yield Finding("h5py", parallel == "True", "parallel" if parallel == "True" else "serial", cure)
    cure = "Configure PETSc with --download-mumps --download-scalapack. Runs on several ranks need it."
    yield Finding("MUMPS", mumps == "True", "present" if mumps == "True" else "missing", cure)

    # These two ranks only say hello, so they may share a core, and run as root in a container.
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    os.environ.update(OMPI_MCA_rmaps_base_oversubscribe="1", PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe")
    launcher = ("mpiexec", "-n", "2", sys.executable)
    good, text = _attempt(*launcher, "-c", _WORLD)
    sizes = "".join(text.split())
    fact = {"22": f"{shutil.which('mpiexec')} joins its ranks", "11": "it starts copies of rank 0"}.get(sizes, text)
    yield Finding("mpiexec", good and sizes.endswith("22"), fact, FOREIGN_LAUNCHER)
    if good and sizes.endswith("22"):
        yield _solve(launcher)


def _machine() -> Iterator[Finding]:
    compiler = shlex.split(os.environ.get("PYOP2_CC") or "mpicc")
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder) / "probe.c").write_text("#include <math.h>\nint probe(void) { return 0; }\n")
        good, text = _attempt(*compiler, "-shared", "-fPIC", "-o", f"{folder}/probe.so", str(source))
    cure = "Kernels are compiled when a run starts: load the compiler and MPI modules, in job scripts too."
    yield Finding("compiler", good, str(shutil.which(compiler[0])) if good else text, cure)

    folders = kernel_cache()
    closed = [f"{name} ({folder})" for name, folder in folders.items() if not is_writable(folder)]
    fact = f"cannot write to {', '.join(closed)}" if closed else str(folders["PYOP2_CACHE_DIR"])
    cure = "Every run will compile its kernels anew. Point that variable to a folder that you can write."
    yield Finding("kernel cache", not closed, fact, cure, fatal=False)

    many = [f"{name}={os.environ[name]}" for name in THREADS if os.environ.get(name, "1") != "1"]
    cure = "Ranks that each start several BLAS threads fight over the cores. Unset it, or set it to 1."
    yield Finding("threads", not many, ", ".join(many) or "one for each rank", cure, fatal=False)

    try:
        good, text = True, "partitions " + " ".join(call("sinfo", "--noheader", "--format=%P", timeout=3).split())
    except BregmanError as error:
        good, text = False, str(error).splitlines()[0]
    yield Finding("SLURM", good, text, "Only `submit` needs it. `sweep` and `refine` run without.", fatal=False)


def _solve(launcher: tuple[str, ...]) -> Finding:
    with tempfile.TemporaryDirectory() as folder:
        run = ("run", "example4", "--cells", "32", "--steps", "10", "--out", folder)
        good, text = _attempt(*launcher, "-m", "bregman_hpc", *run)
        error = (RunFolder(Path(folder)).summary() or {}).get("error")
    right = good and error is not None and abs(error / _EXPECTED - 1) < 1e-5
    fact = f"error {error:.7f} on two ranks, expected {_EXPECTED}" if good else text
    return Finding("parallel solve", right, fact, "Mend the faults above, and check PETSC_OPTIONS.")


def _attempt(*command: str) -> tuple[bool, str]:
    """Whether it worked, and its output, or else the end of its complaint."""
    try:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
    except OSError as error:
        return False, f"cannot start {command[0]}: {error.strerror}"
    try:
        output, complaint = process.communicate(timeout=180)
    except subprocess.TimeoutExpired:
        process.send_signal(signal.SIGTERM)
        return False, f"{command[0]} hangs"
    lines = [line for line in complaint.splitlines() if line.strip("- ")]
    own = [line for line in lines if "bregman" in line.lower() and not line.startswith(" ")]
    return (True, output) if process.returncode == 0 else (False, " ".join(own[:1] or lines[-3:]))
