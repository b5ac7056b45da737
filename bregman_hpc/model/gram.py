"""Gᵀ M G, for a table Gᵀ and a mass matrix M that changes little from one call to the next."""

import numpy as np
from mpi4py import MPI
from scipy import sparse

from bregman_hpc.interfaces import Mass
from bregman_hpc.mesh.patch import chunks


class Gram:
    def __init__(self, table: np.ndarray, comm: MPI.Comm) -> None:
        self._table, self._comm = table, comm
        self._mass, self._own = sparse.csr_array((table.shape[1],) * 2), np.zeros((len(table),) * 2)
        self._pairs: tuple[np.ndarray, np.ndarray] | None = None

    def eigenpairs(self, mass: Mass) -> tuple[np.ndarray, np.ndarray]:
        """The same on all ranks. The product is brought up to date on the rows in which M has changed."""
        table, local = self._table, mass.local()
        change = sparse.csr_array(local - self._mass)
        if self._pairs and not self._comm.allreduce(change.nnz):
            return self._pairs
        if change.nnz > local.nnz:
            change, self._own = local, np.zeros_like(self._own)
        rows = np.flatnonzero(np.diff(change.indptr))
        for chunk in chunks(len(rows), 4096):
            some = change[rows[chunk]]
            used, columns = np.unique(some.indices, return_inverse=True)
            some = sparse.csr_array((some.data, columns, some.indptr), shape=(some.shape[0], len(used)))
            self._own += np.take(table, rows[chunk], axis=1) @ (some @ np.take(table, used, axis=1).T)
        whole = np.empty_like(self._own)
        self._comm.Reduce(self._own, whole)
        values, vectors = self._comm.bcast(np.linalg.eigh(whole) if self._comm.rank == 0 else None)
        self._mass, self._pairs = local, (np.maximum(values, 0), vectors)
        return self._pairs
