"""Copies of values that other ranks own."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc


class Copier:
    """Links copies, given by their global numbers, to their owners. Each rank owns `owned` consecutive numbers."""

    def __init__(self, comm: MPI.Comm, owned: int, numbers: np.ndarray) -> None:
        firsts = np.cumsum([0, *comm.allgather(owned)])
        ranks = np.searchsorted(firsts, numbers, side="right") - 1
        self._owned, self._forest = owned, PETSc.SF().create(comm)
        self._forest.setGraph(
            owned, None, np.column_stack([ranks, numbers - firsts[ranks]]).astype(PETSc.IntType).ravel()
        )
        self._is_alone = comm.size == 1 and not len(numbers)

    def fetch(self, own: np.ndarray, copies: np.ndarray) -> None:
        self._forest.bcastBegin(MPI.DOUBLE, own, copies, MPI.REPLACE)
        self._forest.bcastEnd(MPI.DOUBLE, own, copies, MPI.REPLACE)

    def deliver(self, copies: np.ndarray, own: np.ndarray, operation: MPI.Op) -> None:
        self._forest.reduceBegin(MPI.DOUBLE, copies, own, operation)
        self._forest.reduceEnd(MPI.DOUBLE, copies, own, operation)

    def update(self, x: np.ndarray) -> np.ndarray:
        """Refresh the copies, which follow the owned values in `x`."""
        if not self._is_alone:
            self.fetch(x[: self._owned], x[self._owned :])
        return x

    def accumulate(self, x: np.ndarray, operation: MPI.Op = MPI.SUM) -> np.ndarray:
        """Move the copies in `x` into their owners."""
        if not self._is_alone:
            self.deliver(x[self._owned :], x[: self._owned], operation)
            x[self._owned :] = 0
        return x


def localised(comm: MPI.Comm, numbers: np.ndarray, owned: int) -> tuple[np.ndarray, np.ndarray]:
    """Global numbers as indices into the owned values followed by copies, and the global number of each of those."""
    first = comm.exscan(owned) or 0
    local = numbers - numbers.dtype.type(first)
    is_copy = (local < 0) | (local >= owned)
    copies, where = np.unique(numbers[is_copy], return_inverse=True)
    local[is_copy] = owned + where
    return local.astype(np.int32, copy=False), np.append(np.arange(first, first + owned, dtype=numbers.dtype), copies)
