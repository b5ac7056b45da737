"""P1 functions as arrays. An array holds a rank's own vertices, then up-to-date copies of its neighbours'."""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from bregman_hpc.parallel import total


class Vertices:
    """The distributed vertices of a mesh, which are the unknowns of its P1 space."""

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self.comm: MPI.Intracomm = mesh.comm
        self.space = fd.FunctionSpace(mesh, "CG", 1)
        self.count: int = self.space.dim()
        self.owned: int = self.space.dof_dset.size
        self.numbers: np.ndarray = self.space.dof_dset.lgmap.indices
        self.coordinates = np.array(mesh.coordinates.dat.data_ro_with_halos).reshape(-1, mesh.geometric_dimension)
        self._halo = _star_forest(self.comm, self.owned, self.numbers[self.owned :])

    def zeros(self) -> np.ndarray:
        return np.zeros(len(self.numbers))

    def update(self, x: np.ndarray) -> np.ndarray:
        """Refresh the copies in `x` from their owners."""
        _broadcast(self._halo, x[: self.owned], x[self.owned :])
        return x

    def accumulate(self, x: np.ndarray, operation: MPI.Op = MPI.SUM) -> np.ndarray:
        """Add the copies in `x` to their owners. Only the owned part of the result means anything."""
        _reduce(self._halo, x[self.owned :], x[: self.owned], operation)
        return x

    def dot(self, x: np.ndarray, y: np.ndarray) -> float:
        return total(self.comm, x[: self.owned] @ y[: self.owned])[0]

    def function(self, x: np.ndarray, name: str) -> fd.Function:
        function = fd.Function(self.space, name=name)
        function.dat.data_wo[:] = x[: self.owned]
        return function

    @cached_property
    def box(self) -> np.ndarray:
        """The lowest and the highest corner of the bounding box."""
        x = self.coordinates
        corners = np.array([x.min(axis=0, initial=np.inf), -x.max(axis=0, initial=-np.inf)])
        self.comm.Allreduce(MPI.IN_PLACE, corners, op=MPI.MIN)
        return corners * [[1], [-1]]

    @cached_property
    def order(self) -> "Order":
        return Order(self)


class Order:
    """The vertices sorted by z, then y, then x: an order that does not depend on the partition.

    Each rank holds the `size` places from `start` on. `places` gives each local vertex's place.
    """

    def __init__(self, vertices: Vertices) -> None:
        comm, owned, (low, high) = vertices.comm, vertices.owned, vertices.box
        keys = np.rint((vertices.coordinates[:owned] - low) * (2.0**40 / (high - low).max()))
        by_key = np.argsort(keys[:, -1])
        keys = keys[by_key]
        samples = np.sort(np.concatenate(comm.allgather(keys[:: owned // 64 + 1, -1])))
        splitters = samples[np.arange(1, comm.size) * len(samples) // comm.size]
        received = comm.alltoall(np.split(keys, np.searchsorted(keys[:, -1], splitters)))

        self.size = sum(map(len, received))
        self.start = comm.exscan(self.size) or 0
        places = np.empty(self.size)
        places[np.lexsort(np.concatenate(received).T)] = self.start + np.arange(self.size)
        self.places = vertices.zeros()
        self.places[by_key] = np.concatenate(
            comm.alltoall(np.split(places, np.cumsum([len(r) for r in received[:-1]], dtype=int)))
        )
        self.places = vertices.update(self.places).astype(PETSc.IntType)
        self._forest = _star_forest(comm, self.size, self.places[:owned])
        self._vertices = vertices

    def sort(self, x: np.ndarray) -> np.ndarray:
        """This rank's part of `x` in sorted order."""
        part = np.empty(self.size)
        _reduce(self._forest, np.ascontiguousarray(x[: self._vertices.owned], dtype=float), part, MPI.REPLACE)
        return part

    def unsort(self, part: np.ndarray) -> np.ndarray:
        x = self._vertices.zeros()
        _broadcast(self._forest, np.ascontiguousarray(part, dtype=float), x[: self._vertices.owned])
        return self._vertices.update(x)

    def uniform(self, seed: int, stream: int = 0) -> np.ndarray:
        """Independent values on [−1, 1]. In sorted order, stream 0 is `default_rng(seed).uniform(-1, 1, N)`.

        NumPy keeps only its raw bit streams the same between versions, and resumed runs rely on that.
        """
        bits = np.random.PCG64(seed).jumped(stream).advance(int(self.start)).random_raw(self.size)
        return self.unsort((bits >> np.uint64(11)) * 2.0**-52 - 1)


def _star_forest(comm: MPI.Comm, roots: int, leaves: np.ndarray) -> PETSc.SF:
    """Links each leaf to the root with that global number; each rank holds `roots` consecutive ones."""
    starts = np.cumsum([0, *comm.allgather(roots)])
    ranks = np.searchsorted(starts, leaves, side="right") - 1
    forest = PETSc.SF().create(comm)
    forest.setGraph(roots, None, np.column_stack([ranks, leaves - starts[ranks]]).astype(PETSc.IntType).ravel())
    return forest


def _broadcast(forest: PETSc.SF, roots: np.ndarray, leaves: np.ndarray) -> None:
    forest.bcastBegin(MPI.DOUBLE, roots, leaves, MPI.REPLACE)
    forest.bcastEnd(MPI.DOUBLE, roots, leaves, MPI.REPLACE)


def _reduce(forest: PETSc.SF, leaves: np.ndarray, roots: np.ndarray, operation: MPI.Op) -> None:
    forest.reduceBegin(MPI.DOUBLE, leaves, roots, operation)
    forest.reduceEnd(MPI.DOUBLE, leaves, roots, operation)
