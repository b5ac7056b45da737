"""P1 matrices: each rank's share over its own simplices, and their sum as a PETSc matrix."""

from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from bregman_hpc.mesh.patch import Patch
from bregman_hpc.parallel import Exchange

_SOURCE = Path(__file__).with_name("assembly.c")


class Assembly:
    """Sums terms over a patch, or over parts and facets of it.

    A coefficient has a row of corner values for each simplex, or one row for all.
    """

    def __init__(self, patch: Patch) -> None:
        self._vertices, size, n = patch.vertices, len(patch.vertices.numbers), patch.dimension + 1
        starts, work = np.empty(size + 1, np.int32), np.zeros(len(patch) * n + 2 * size + 2, np.int32)
        columns = np.empty(len(patch) * n * (n - 1) + size, np.int32)
        self._kernel = self._vertices.kernels(_SOURCE, n)
        self._kernel("pattern", len(patch), patch.corners, size, work, starts, columns)
        self._rows = starts, columns[: starts[-1]].copy(), np.zeros(starts[-1])

    def add_matrices(self, patch: Patch, matrices: np.ndarray) -> None:
        self._add("add_matrices", patch, matrices)

    def add_mass(self, patch: Patch, weight: np.ndarray | None = None) -> None:
        weight = np.ones(patch.dimension + 1) if weight is None else weight
        self._add("add_mass", patch, patch.volume, weight, _stride(weight))

    def add_diffusion(self, patch: Patch, entries: np.ndarray) -> None:
        """A row of `entries` is a number, or a matrix."""
        self._add("add_diffusion", patch, self._vertices.coordinates, entries, entries.shape[-1], _stride(entries))

    def add_derivative(self, patch: Patch, axis: int, weight: np.ndarray) -> None:
        self._add("add_derivative", patch, self._vertices.coordinates, axis, weight, _stride(weight))

    def local(self) -> sparse.csr_array:
        """This rank's share, on its local vertices. It ends the assembly."""
        starts, columns, values = self._rows
        size = len(starts) - 1
        self._kernel("drop_rounding", size, *self._rows)
        matrix = sparse.csr_array((values, columns, starts), shape=(size, size))
        matrix.eliminate_zeros()
        return matrix

    def _add(self, name: str, patch: Patch, *arguments: object) -> None:
        self._vertices.kernels(_SOURCE, patch.dimension + 1)(name, len(patch), patch.corners, *arguments, *self._rows)


def _stride(coefficient: np.ndarray) -> int:
    return coefficient.shape[1] if coefficient.ndim == 2 else 0


def summed(comm: MPI.Comm, local: sparse.csr_array, numbers: np.ndarray, owned: int) -> PETSc.Mat:
    """The sum of the ranks' square matrices. `numbers` are their rows' global numbers, the `owned` ones first."""
    firsts = np.cumsum([0, *comm.allgather(owned)])
    shape, end = (owned, int(firsts[-1])), local.indptr[owned]
    others = local[owned:].tocoo()
    rows = numbers[owned + others.row]
    exchange = Exchange(comm, np.searchsorted(firsts, rows, side="right") - 1)
    places = exchange.send(rows) - firsts[comm.rank], exchange.send(numbers[others.col])
    received = sparse.csr_array((exchange.send(others.data), places), shape=shape)
    own = sparse.csr_array((local.data[:end].copy(), numbers[local.indices[:end]], local.indptr[: owned + 1]), shape)
    own.sort_indices()
    return from_rows(comm, own + received if received.nnz else own, owned)


def from_rows(comm: MPI.Comm, rows: sparse.csr_array, owned_columns: int) -> PETSc.Mat:
    """The matrix of which this rank holds these rows, with global column numbers."""
    rows.sort_indices()
    sizes, first = [(rows.shape[0], None), (owned_columns, None)], comm.exscan(owned_columns) or 0
    starts, columns = (array.astype(PETSc.IntType, copy=False) for array in (rows.indptr, rows.indices))
    if comm.size == 1:
        return PETSc.Mat().createAIJWithArrays(sizes, (starts.copy(), columns.copy(), rows.data.copy()), comm=comm)
    # PETSc keeps the own columns apart from the others. Splitting them here is several times faster than in its loop.
    is_own = (columns >= first) & (columns < first + owned_columns)
    others = np.flatnonzero(~is_own)
    other_starts = np.searchsorted(others, starts).astype(PETSc.IntType)
    own = (starts - other_starts, columns[is_own] - PETSc.IntType(first), rows.data[is_own])
    return PETSc.Mat().createAIJWithArrays(sizes, (own, (other_starts, columns[others], rows.data[others])), comm=comm)


def own_rows(matrix: PETSc.Mat) -> sparse.csr_array:
    """The inverse of `from_rows`."""
    return sparse.csr_array(matrix.getValuesCSR()[::-1], shape=(matrix.local_size[0], matrix.size[1]))


def product(matrix: PETSc.Mat, x: np.ndarray) -> np.ndarray:
    """For and on the owned rows."""
    vector, result = matrix.createVecs()
    vector.array[:] = x[: vector.local_size]
    matrix.mult(vector, result)
    values = result.array_r.copy()
    vector.destroy()
    result.destroy()
    return values
