"""Keeping the ranks in step when only some of them meet an error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from bregman_hpc.errors import BregmanError

T = TypeVar("T")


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
