"""K x without cancellation, for intervals.

There K's entries are of size 1/h, and the rounding of a plain product moves a solution by 10⁻¹⁰ at 10⁵ unknowns,
differently in every solve. Newton's method cannot converge below that noise divided by α.
"""

import numpy as np
from petsc4py import PETSc


class DifferenceProduct:
    """(K x)_i = Σ_j K_ij (x_j − x_i) + x_i Σ_j K_ij, whose terms are all small."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        starts, columns, values = matrix.getValuesCSR()
        (first, last), comm = matrix.getOwnershipRange(), matrix.comm
        rows = np.repeat(np.arange(first, last, dtype=PETSc.IntType), np.diff(starts))
        sums = np.zeros(last - first, dtype=np.longdouble)
        np.add.at(sums, rows - first, values.astype(np.longdouble))
        self._sums = sums.astype(float)

        # One matrix takes the difference along each edge, and a second sums them with K's weights.
        off = rows != columns
        count, sizes = int(off.sum()), matrix.getSizes()[0]
        ends, signs = np.sort([rows[off], columns[off]], axis=0), np.sign(columns[off] - rows[off])
        pairs = np.arange(count + 1, dtype=PETSc.IntType) * 2, ends.T.ravel(), np.tile([-1.0, 1.0], count)
        self._differences = PETSc.Mat().createAIJ([(count, None), sizes], csr=pairs, comm=comm)
        edges = np.arange(*self._differences.getOwnershipRange(), dtype=PETSc.IntType)
        weights = np.append(0, np.cumsum(off)).astype(PETSc.IntType)[starts], edges, signs * values[off]
        self._weights = PETSc.Mat().createAIJ([sizes, (count, None)], csr=weights, comm=comm)
        (self._x, self._slopes), self._result = self._differences.createVecs(), matrix.createVecLeft()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """For and on the owned vertices."""
        self._x.array[:] = x
        self._differences.mult(self._x, self._slopes)
        self._weights.mult(self._slopes, self._result)
        return self._result.array_r + self._sums * x
