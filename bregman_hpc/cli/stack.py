"""What `doctor` asks of a Firedrake that has been started."""

import math
import os
import tempfile
from typing import Any

import h5py
from firedrake.petsc import PETSc
from mpi4py import MPI

from bregman_hpc.errors import BregmanError
from bregman_hpc.kernels.cache import MACHINE_CODE
from bregman_hpc.kernels.compiler import compiler
from bregman_hpc.meshing.boxes import box_domain
from bregman_hpc.stack import check_version, firedrake_version


def facts() -> dict[str, Any]:
    return {
        "version": firedrake_version(),
        "untested": check_version(),
        "index_bits": 8 * PETSc.IntType().itemsize,
        "parallel_h5py": h5py.get_config().mpi,
        "mumps": PETSc.Sys.hasExternalPackage("mumps"),
        "compiler": compiler(),
        "compiler_fault": _compiler_fault(),
    }


def _compiler_fault() -> str | None:
    """Builds one of our kernels in an empty cache, and has it measure a rectangle."""
    with tempfile.TemporaryDirectory(prefix="bregman-hpc-") as folder:
        os.environ[MACHINE_CODE] = folder
        try:
            area = box_domain([1, 1], [(0, 2), (0, 3)], MPI.COMM_SELF).cells.measure
        except (BregmanError, OSError) as error:
            return str(error).splitlines()[0]
    return None if math.isclose(area, 6) else f"a kernel that it built gives {area} for 2 times 3"
