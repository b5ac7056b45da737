"""Galerkin coarse matrices, and the V-cycle on them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from bregman_hpc.krylov import REDUNDANT, factorisation
from bregman_hpc.mesh.assembly import from_rows, own_rows, product

# The unknowns up to which a matrix without coarser levels is factorised, by dimension.
DIRECT_WITHOUT_HIERARCHY = {1: np.inf, 2: 300_000, 3: 20_000}
# A coarse vertex whose function would move a fixed one gets this diagonal, and so no correction.
_PINNED = 1e20
# Strong couplings alone form the aggregates, which suits stretched cells and jumps.
ALGEBRAIC: dict[str, object] = {"pc_type": "gamg", "pc_gamg_threshold": 0.05, "pc_gamg_aggressive_coarsening": 0}


class Level(NamedTuple):
    """A matrix with entries near 1, which of its own rows are fixed, and the interpolation to the next finer level."""

    matrix: PETSc.Mat
    fixed: np.ndarray
    prolongation: PETSc.Mat | None


def galerkin_levels(finest: Level, prolongations: Sequence[PETSc.Mat]) -> list[Level]:
    levels = [finest]
    for prolongation in prolongations:
        if prolongation.size[0] <= REDUNDANT:
            break
        fixed = product(prolongation, levels[-1].fixed, transpose=True) > 0
        coarse = levels[-1].matrix.ptap(prolongation)
        coarse.zeroRowsColumns((coarse.owner_range[0] + np.flatnonzero(fixed)).astype(PETSc.IntType), _PINNED)
        levels.append(Level(_without_zeros(coarse), fixed, prolongation))
        coarse.destroy()
    return levels


def _without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    """A copy without the entries that are zero but for rounding, such as those opposite right angles."""
    rows = own_rows(matrix)
    rows.data[np.abs(rows.data) < 1e-14 * np.repeat(np.abs(matrix.getDiagonal().array_r), np.diff(rows.indptr))] = 0
    rows.eliminate_zeros()
    return from_rows(matrix.comm, rows, rows.shape[0])


def transposed(matrix: PETSc.Mat) -> PETSc.Mat:
    return matrix.transpose(PETSc.Mat())


def upwinded(matrix: PETSc.Mat) -> PETSc.Mat:
    """With diffusion along each edge on which transport outweighs it. Without that, coarse levels do not smooth."""
    rows, mirrored = own_rows(matrix), own_rows(transposed(matrix))
    extra = ((abs(rows - mirrored) + (rows + mirrored).minimum(0)) / 2).maximum(0)
    diagonal = sparse.diags_array(extra.sum(axis=1), offsets=matrix.owner_range[0], shape=rows.shape)
    return from_rows(matrix.comm, sparse.csr_array(rows - extra + diagonal), rows.shape[0])


def v_cycle(pc: PETSc.PC, levels: Sequence[Level], dimension: int, symmetric: bool) -> dict[str, object]:
    """Put the levels into a preconditioner, and return its options."""
    pc.setType("mg")
    pc.setMGLevels(len(levels))
    for index, level in enumerate(reversed(levels)):
        pc.getMGSmoother(index).setOperators(level.matrix)
        if level.prolongation is not None:
            pc.setMGInterpolation(index + 1, level.prolongation)
    coarsest = levels[-1].matrix
    direct = coarsest.size[0] <= DIRECT_WITHOUT_HIERARCHY[dimension]
    return {
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "jacobi",
        "mg_levels_ksp_richardson_scale": 0.8,
        **(factorisation("mg_coarse_", coarsest, symmetric) if direct else {"mg_coarse_pc_type": "gamg"}),
    }
