"""Keeping the ranks in step: errors that only some of them meet, sums, exchanges and messages."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from bregman_hpc.errors import BregmanError

T = TypeVar("T")
LOG = logging.getLogger("bregman_hpc")


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """If the block fails on any rank, raise the lowest such rank's error on all. It must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except (BregmanError, OSError) as error:
        failure = error
    first = np.array(comm.size if failure is None else comm.rank)
    comm.Allreduce(MPI.IN_PLACE, first, op=MPI.MIN)
    if first < comm.size:
        raise comm.bcast(failure, root=int(first))


def on_root(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0, and give every rank its result or its error."""
    with together(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


def total(comm: MPI.Comm, *terms: float) -> list[float]:
    """The sum of each term over the ranks, in one reduction."""
    sums = np.array(terms, dtype=float)
    comm.Allreduce(MPI.IN_PLACE, sums)
    return sums.tolist()


class Exchange:
    """Sends each row of an array to a rank, and brings an answer back for each. Rows arrive by sender, in order."""

    def __init__(self, comm: MPI.Comm, destination: np.ndarray) -> None:
        self._comm = comm
        self._order = np.argsort(destination.astype(np.min_scalar_type(comm.size)), kind="stable").astype(np.int32)
        self._sent = np.bincount(destination, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def senders(self) -> np.ndarray:
        return np.repeat(np.arange(self._comm.size), self._received)

    def send(self, rows: np.ndarray) -> np.ndarray:
        return self._swap(np.take(rows, self._order, axis=0), self._sent, self._received)

    def answer(self, rows: np.ndarray) -> np.ndarray:
        arrived = self._swap(np.ascontiguousarray(rows), self._received, self._sent)
        answers = np.empty_like(arrived)
        answers[self._order] = arrived
        return answers

    def _swap(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        width = int(np.prod(rows.shape[1:]))
        result = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv([rows, sent * width], [result, received * width])
        return result


def tell(comm: MPI.Comm, message: str, level: int = logging.INFO) -> None:
    """One line for the user, from the first rank."""
    if comm.rank == 0:
        LOG.log(level, message)
