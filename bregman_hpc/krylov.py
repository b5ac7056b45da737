"""Configuring PETSc's solvers, so that any of the user's options overrides ours."""

import petsctools
from petsc4py import PETSc

# Every rank solves a system up to this size for itself, which costs less than the messages for sharing it.
REDUNDANT = 2000


def set_up(ksp: PETSc.KSP, prefix: str, defaults: dict[str, object]) -> None:
    petsctools.set_from_options(ksp, parameters=defaults, options_prefix=prefix)
    with petsctools.inserted_options(ksp):
        ksp.setUp()


def factorisation(prefix: str, matrix: PETSc.Mat, definite: bool) -> dict[str, object]:
    """PETSc's own factors solve faster than MUMPS's, but are serial and do not pivot."""
    own = definite and (matrix.comm.size == 1 or matrix.size[0] <= REDUNDANT)
    outer: dict[str, object] = {f"{prefix}ksp_type": "preonly"}
    if own and matrix.comm.size > 1:
        outer[f"{prefix}pc_type"], prefix = "redundant", f"{prefix}redundant_"
    options = {
        "pc_type": "cholesky" if definite else "lu",
        "pc_factor_mat_solver_type": "petsc" if own else "mumps",
        **({"pc_factor_mat_ordering_type": "nd"} if own else {"mat_mumps_icntl_14": 100}),
    }
    return outer | {prefix + key: value for key, value in options.items()}


def reason(ksp: PETSc.KSP) -> str:
    return next((name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == ksp.reason), str(ksp.reason))
