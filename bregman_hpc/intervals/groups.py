"""A partition of entries that are spread over the ranks."""

import numpy as np
from mpi4py import MPI


class Groups:
    """The entries with one key form a group, on all ranks together. `of` holds this rank's entries' groups."""

    def __init__(self, comm: MPI.Comm, keys: np.ndarray, most: int) -> None:
        self._comm = comm
        is_used = summed(comm, np.bincount(keys, minlength=most)) > 0
        self.of, self.count = (np.cumsum(is_used) - 1)[keys], int(is_used.sum())

    def split(self, classes: np.ndarray, count: int) -> "Groups":
        """By each entry's class, of which there are `count`."""
        return Groups(self._comm, count * self.of + classes, count * self.count)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return summed(self._comm, np.bincount(self.of, values, self.count))

    def largest(self, values: np.ndarray) -> np.ndarray:
        """Each group's largest value, or 0."""
        most = np.zeros(self.count)
        np.maximum.at(most, self.of, values.astype(float, copy=False))
        self._comm.Allreduce(MPI.IN_PLACE, most, op=MPI.MAX)
        return most


def summed(comm: MPI.Comm, x: np.ndarray) -> np.ndarray:
    """Over the ranks."""
    x = np.ascontiguousarray(x, dtype=float)
    comm.Allreduce(MPI.IN_PLACE, x)
    return x
