"""Distributed PETSc matrices from and to the rows that SciPy holds on each rank."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from bregman_hpc.parallel import Exchange


def summed(comm: MPI.Comm, local: sparse.csr_array, numbers: np.ndarray, owned: int) -> PETSc.Mat:
    """The sum of the ranks' square matrices. `numbers` are their rows' global numbers, the `owned` ones first."""
    if comm.size == 1 and len(numbers) == owned:
        return from_rows(comm, local, owned)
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
