"""A V(1,1) cycle with damped Jacobi, as a PETSc preconditioner.

It is PCMG's cycle with the same settings. With fused loops over single-precision matrices it takes less than half
the time, and PCMG takes over as soon as the user sets one of its options.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from bregman_hpc.kernels.library import Kernels
from bregman_hpc.mesh.ghosts import Copier, localised
from bregman_hpc.mesh.prolongation import Prolongation

_SOURCE = Path(__file__).with_name("smoothing.c")
# Jacobi's damping. A larger one smooths more where cells are well shaped, and makes the cycle indefinite where not.
DAMPING = 0.8
# The rows that are stored side by side for vector instructions. Each is padded to the longest of them.
_LANES = 8


class Smoother:
    def __init__(self, matrix: PETSc.Mat, dimension: int) -> None:
        comm, owned = matrix.comm.tompi4py(), matrix.local_size[0]
        row_starts, row_columns, row_values = matrix.getValuesCSR()
        row_columns, numbers = localised(comm, row_columns, owned)
        widths = np.pad(np.diff(row_starts), (0, -owned % _LANES)).reshape(-1, _LANES).max(axis=1)
        starts = np.append(0, np.cumsum(_LANES * (widths - 1), dtype=np.int64))
        # A smoother needs few digits, except on the long chains of an interval.
        entry, dtype = ("double", np.float64) if dimension == 1 else ("float", np.float32)
        macros = {"Entry": entry, "DAMPING": str(DAMPING), "LANES": str(_LANES)}
        self._slices = (
            owned,
            starts,
            np.zeros(starts[-1], np.int32),
            np.zeros(starts[-1], dtype),
            np.zeros(owned, dtype),
        )
        self._kernel, self._copier = Kernels(_SOURCE, 1, 1, comm, **macros), Copier(comm, owned, numbers[owned:])
        self._kernel("slice", *self._slices, row_starts.astype(np.int64), row_columns, row_values)
        self.x = np.zeros(len(numbers))

    def down(self, b: np.ndarray, residual: np.ndarray) -> None:
        self._kernel("first_sweep", *self._slices, b, self.x)
        self._kernel("residual", *self._slices, b, self._copier.update(self.x), residual)

    def up(self, b: np.ndarray, out: np.ndarray) -> None:
        self._kernel("sweep", *self._slices, b, self._copier.update(self.x), out)


class Cycle:
    """`prolongations` lead up to each smoother's level, finest first. `coarsest` solves on the level below them."""

    def __init__(
        self, smoothers: Sequence[Smoother], prolongations: Sequence[Prolongation], coarsest: PETSc.KSP
    ) -> None:
        self._levels, self._coarsest = list(zip(smoothers, prolongations, strict=True)), coarsest
        self._solution, self._rhs = coarsest.getOperators()[0].createVecs()

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        with x as out:
            self._cycle(0, b.array_r, out)

    def _cycle(self, depth: int, b: np.ndarray, out: np.ndarray) -> None:
        if depth == len(self._levels):
            self._rhs.array[:] = b
            self._coarsest.solve(self._rhs, self._solution)
            out[:] = self._solution.array_r
            return
        smoother, prolongation = self._levels[depth]
        smoother.down(b, out)
        correction = np.empty(prolongation.coarse_owned)
        self._cycle(depth + 1, prolongation.restricted(out), correction)
        prolongation.add_prolonged(correction, smoother.x)
        smoother.up(b, out)
