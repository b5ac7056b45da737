"""summary.json: how a run ended, and what produced it."""

import platform
import resource
from importlib import metadata
from typing import Any

import h5py
from firedrake.petsc import PETSc
from mpi4py import MPI

import bregman_hpc
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.runs.folder import spec_record


def provenance(spec: Spec, discrete: Discretisation) -> dict[str, Any]:
    domain, cells = discrete.domain, discrete.domain.cells
    count = domain.comm.allreduce(len(cells))
    return {
        "dofs": discrete.vertices.count,
        "ranks": domain.comm.size,
        "mesh_cells": count,
        "h": domain.longest_edge,
        **spec_record(spec),
        "petsc_options": {key: value for key, value in PETSc.Options().getAll().items() if key != "no_signal_handler"},
        "versions": {
            "bregman-hpc": bregman_hpc.__version__,
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in ("firedrake", "numpy", "mpi4py")},
            "h5py": h5py.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "mpi": MPI.Get_library_version().split(",")[0].splitlines()[0].strip("\0 "),
        },
    }


def peak_memory(comm: MPI.Comm) -> int:
    """The sum of the ranks' highest resident sizes so far, in bytes."""
    return int(comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024))
