"""Which Firedrake will do."""

import re
from typing import Any

from bregman_hpc.cli.environment import GET_FIREDRAKE
from bregman_hpc.errors import BregmanError

OLDEST = (2026, 4)


def firedrake_version() -> str:
    from importlib.metadata import PackageNotFoundError, version  # too slow to import for every command

    try:
        return version("firedrake")
    except PackageNotFoundError:  # a source tree on the path
        return "of unknown version"


def require_recent() -> None:
    """Older ones import well, and then fail on the first mesh."""
    found = firedrake_version()
    if (match := re.match(r"(\d+)\.(\d+)", found)) and (int(match[1]), int(match[2])) < OLDEST:
        raise BregmanError(f"Firedrake {found} is too old: {OLDEST[0]}.{OLDEST[1]} or later is needed. {GET_FIREDRAKE}")


def require_real_double(scalar: Any) -> None:
    """`scalar` is PETSc's ScalarType. Our compiled loops read its arrays as doubles."""
    if scalar.__name__ != "float64":
        raise BregmanError(
            f"This Firedrake's PETSc computes in {scalar.__name__}, but real numbers in double precision are needed. "
            "Load a Firedrake whose PETSc has --with-scalar-type=real and --with-precision=double, the defaults."
        )


def facts() -> dict[str, Any]:
    """Firedrake must have been started."""
    import h5py
    import petsctools
    from firedrake.petsc import PETSc

    return {
        "version": firedrake_version(),
        "index_bits": 8 * PETSc.IntType().itemsize,
        "parallel_h5py": h5py.get_config().mpi,
        "mumps": PETSc.Sys.hasExternalPackage("mumps"),
        "compiler": petsctools.get_petscvariables()["CC"],  # the one that PyOP2 calls, whatever is on the PATH
    }
