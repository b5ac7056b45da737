"""The vertices sorted by z, then y, then x: an order that does not depend on the partition.

Twins are vertices at the same place, as on the two sides of a slit. The cells around them decide their order.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from mpi4py import MPI

from bregman_hpc.parallel import Exchange


class Order:
    """Each rank holds the `size` places from `start` on. `places` gives each local vertex's place."""

    def __init__(
        self,
        comm: MPI.Comm,
        places: np.ndarray,
        owned: int,
        extended: Callable[[np.ndarray], np.ndarray],
        has_twins: bool = False,
    ) -> None:
        self.has_twins = has_twins
        self.places, self._comm, self._owned, self._extended = places, comm, owned, extended
        self._starts = np.arange(comm.size + 1) * comm.allreduce(owned) // comm.size
        self.start, self.size = int(self._starts[comm.rank]), int(np.diff(self._starts)[comm.rank])

    @cached_property
    def _route(self) -> tuple[Exchange, np.ndarray]:
        own = self.places[: self._owned]
        exchange = Exchange(self._comm, np.searchsorted(self._starts, own, side="right") - 1)
        return exchange, (exchange.send(own) - self.start).astype(np.int32)

    def sort(self, x: np.ndarray) -> np.ndarray:
        """This rank's part of `x` in sorted order."""
        exchange, slots = self._route
        part = np.empty(self.size)
        part[slots] = exchange.send(x[: self._owned])
        return part

    def unsort(self, part: np.ndarray) -> np.ndarray:
        exchange, slots = self._route
        return self._extended(exchange.answer(np.asarray(part, dtype=float)[slots]))

    def uniform(self, seed: int, stream: int = 0) -> np.ndarray:
        """Independent values on [−1, 1]. In sorted order, stream 0 is `default_rng(seed).uniform(-1, 1, N)`.

        NumPy keeps only its raw bit streams the same between versions, and resumed runs rely on that.
        """
        bits = np.random.PCG64(seed).jumped(stream).advance(self.start).random_raw(self.size)
        return self.unsort((bits >> np.uint64(11)) * 2.0**-52 - 1)


def sorted_places(
    comm: MPI.Comm, points: np.ndarray, box: np.ndarray, tie_breaks: Callable[[], np.ndarray]
) -> tuple[np.ndarray, bool]:
    """The place of each point among those of all ranks, and whether there are twins, whom `tie_breaks` then orders.

    Stored files depend on how the keys are rounded.
    """
    low, high = box
    keys = np.rint((points - low) * (2.0**40 / (high - low).max()))
    samples = np.sort(np.concatenate(comm.allgather(keys[:: len(keys) // 256 + 1, -1])))
    splitters = samples[np.arange(1, comm.size) * len(samples) // comm.size]
    exchange = Exchange(comm, np.searchsorted(splitters, keys[:, -1], side="right"))
    keys = exchange.send(keys).T
    rows = np.lexsort(keys)
    repeats = np.logical_and.reduce([np.diff(key[rows]) == 0 for key in keys])
    if has_twins := bool(comm.allreduce(int(repeats.any()))):
        rows = np.lexsort([exchange.send(tie_breaks()), *keys])
    places = np.empty(len(rows))
    places[rows] = (comm.exscan(len(rows)) or 0) + np.arange(len(rows))
    return exchange.answer(places), has_twins
