"""P1 functions as arrays. An array holds a rank's own vertices, then up-to-date copies of its neighbours'.

A load, which is a functional on them, has the same length and is zero on the copies.
"""

import copy
from functools import cached_property
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from bregman_hpc.kernels.library import Kernels
from bregman_hpc.mesh.ghosts import Copier
from bregman_hpc.mesh.order import Order, sorted_places
from bregman_hpc.parallel import total

# A direction in which no two cells of a real mesh are level. Stored files depend on it.
_UPWARDS = np.array([1, np.e, np.pi**2])


class Vertices:
    """The distributed vertices of a mesh. `numbers` are global, and consecutive for the `owned` ones of each rank."""

    order: Order  # from `put_in_order`, which a level that only serves multigrid never needs
    ring: np.ndarray | None = None  # around an axis, the weight 2πx of all integrals

    def __init__(
        self,
        comm: MPI.Intracomm,
        coordinates: np.ndarray,
        numbers: np.ndarray,
        owned: int,
        places: np.ndarray | None = None,
    ) -> None:
        self.comm, self.coordinates, self.owned = comm, coordinates, owned
        self.numbers = numbers.astype(PETSc.IntType, copy=False)
        self.firsts = np.cumsum([0, *comm.allgather(owned)])
        self.count = int(self.firsts[-1])
        self._places = places
        self._halo = Copier(comm, owned, self.numbers[owned:])
        self._kernels: dict[tuple[Path, int, bool], Kernels] = {}

    def revolved(self, axis: float) -> "Vertices":
        """With x as the radius. Vertices up to x = `axis` lie on the axis."""
        other, x = copy.copy(self), self.coordinates[:, 0]
        other.ring = np.where(x > axis, 2 * np.pi * x, 0.0)
        return other

    @property
    def is_axisymmetric(self) -> bool:
        return self.ring is not None

    def zeros(self) -> np.ndarray:
        return np.zeros(len(self.numbers))

    def update(self, x: np.ndarray) -> np.ndarray:
        """Refresh the copies in `x` from their owners."""
        return self._halo.update(x)

    def extended(self, own: np.ndarray) -> np.ndarray:
        """Values at the owned vertices, with their copies."""
        x = self.zeros()
        x[: self.owned] = own
        return self.update(x)

    def accumulate(self, x: np.ndarray, operation: MPI.Op = MPI.SUM) -> np.ndarray:
        """Move the copies in `x` into their owners."""
        return self._halo.accumulate(x, operation)

    def dot(self, x: np.ndarray, y: np.ndarray) -> float:
        return total(self.comm, x[: self.owned] @ y[: self.owned])[0]

    def owner(self, numbers: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.firsts, numbers, side="right") - 1

    def kernels(self, source: Path, corners: int) -> Kernels:
        """All ranks must ask for each together, the first time."""
        if (key := (source, corners, self.is_axisymmetric)) not in self._kernels:
            macros = {"AXISYMMETRIC": "1"} if self.is_axisymmetric else {}
            self._kernels[key] = Kernels(source, corners, self.coordinates.shape[1], self.comm, **macros)
        return self._kernels[key]

    @cached_property
    def box(self) -> np.ndarray:
        """The lowest and the highest corner of the bounding box."""
        axes = self.coordinates.T
        corners = np.array([[x.min(initial=np.inf) for x in axes], [-x.max(initial=-np.inf) for x in axes]])
        self.comm.Allreduce(MPI.IN_PLACE, corners, op=MPI.MIN)
        return corners * [[1], [-1]]

    @cached_property
    def rounding(self) -> float:
        """How far rounding may have moved a coordinate."""
        return 8 * float(np.spacing(np.abs(self.box).max()))

    def put_in_order(self, cells: np.ndarray) -> None:
        """Make `order`, unless the places were given. `cells` has the corners of this rank's cells."""
        places, has_twins = self._places, False
        if places is None:
            own = self.coordinates[: self.owned]
            places, has_twins = sorted_places(self.comm, own, self.box, lambda: self._lowest_cell(cells))
            places = self.extended(places)
        self.order = Order(self.comm, places.astype(np.int64, copy=False), self.owned, self.extended, has_twins)

    def _lowest_cell(self, cells: np.ndarray) -> np.ndarray:
        """For each owned vertex, the least height of a cell around it. Twins share no cell, so theirs differ."""
        heights = (self.coordinates - self.box[0]) @ _UPWARDS[: self.coordinates.shape[1]]
        lowest = np.full(len(self.numbers), np.inf)
        np.minimum.at(lowest, cells.ravel(), np.repeat(heights[cells].sum(axis=1), cells.shape[1]))
        return self.accumulate(lowest, MPI.MIN)[: self.owned]
