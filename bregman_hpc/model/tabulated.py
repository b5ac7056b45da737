"""A forward map into few readings, kept as a table. Once that is made, the iteration needs no PDE solve."""

import math
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy import sparse

from bregman_hpc.assembly.mass import MassMatrix
from bregman_hpc.mesh.patch import Patch, chunks
from bregman_hpc.model.sensors import SensorObservation
from bregman_hpc.model.state_map import StateMap

# The most columns of a table, and the most entries on all ranks together.
MOST_COLUMNS, MOST_ENTRIES = 400, 4e8
# The accuracy of a column, and the share of ‖S‖ below which a direction is left out.
_ACCURACY, _NEGLIGIBLE = 1e-9, 1e-8
# A sensor's readings over time span about this many directions, to that accuracy.
_DIRECTIONS = 25


def expected_columns(sensors: SensorObservation) -> int:
    return min(sensors.readings, _DIRECTIONS * len(np.unique(sensors.points, axis=0)))


class Tabulated(StateMap):
    """S = B Gᵀ, where B's columns are an orthonormal basis of the readings that S can produce, and G = S*B.

    With `compress`, B comes from random controls: a sensor's readings over time have few independent directions.
    """

    def __init__(self, inner: StateMap, controlled: Patch, readings: int, compress: bool) -> None:
        self.inner, self._controlled, self._vertices, self.meter = inner, controlled, controlled.vertices, inner.meter
        self._readings, self._compress = readings, compress
        self._mass = sparse.csr_array((len(self._vertices.numbers),) * 2)
        self._gram: np.ndarray | float = 0.0

    @property
    def offset(self) -> np.ndarray | float:
        return self.inner.offset

    def state(self, load: np.ndarray) -> np.ndarray:
        return self.inner.state(load)

    def apply(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        return self._basis @ self._summed(self._table @ load)

    def adjoint(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        return load @ self._basis @ self._table

    def spectrum(self, mass: MassMatrix) -> tuple[np.ndarray, np.ndarray]:
        """Gᵀ M_I G is brought up to date on the rows in which M_I has changed, which are few after the first time."""
        table, local = self._table, mass.local()
        change = sparse.csr_array(local - self._mass)
        if change.nnz > local.nnz:
            change, self._gram = local, 0.0
        rows, gram = np.flatnonzero(np.diff(change.indptr)), self._gram + np.zeros((len(table),) * 2)
        for chunk in chunks(len(rows), 4096):
            some = change[rows[chunk]]
            used, columns = np.unique(some.indices, return_inverse=True)
            some = sparse.csr_array((some.data, columns, some.indptr), shape=(some.shape[0], len(used)))
            gram += np.take(table, rows[chunk], axis=1) @ (some @ np.take(table, used, axis=1).T)
        self._mass, self._gram = local, gram
        values, vectors = self._vertices.comm.bcast(np.linalg.eigh(self._summed(gram.copy())))
        return np.maximum(values, 0), self._basis @ vectors

    @cached_property
    def _table(self) -> np.ndarray:
        """Gᵀ."""
        if not self._compress:
            return self.inner.adjoints(self._readings, _ACCURACY)
        return self.inner.adjoints_of(self._basis.T, _ACCURACY).reshape(
            self._basis.shape[1], len(self._vertices.numbers)
        )

    @cached_property
    def _basis(self) -> np.ndarray:
        if not self._compress:
            return np.eye(self._readings)
        weights, basis = np.sqrt(self._controlled.lumped()), np.empty((self._readings, 0))
        largest, misses, stream = 0.0, 0, 0
        while misses < 3 and basis.shape[1] < self._readings:
            y = self.inner.apply(weights * self._vertices.order.uniform(0, stream := stream + 1), None, _ACCURACY / 10)
            largest = max(largest, math.sqrt(y @ y))
            for _ in range(2):
                y -= basis @ (y @ basis)
            size = self._vertices.comm.bcast(math.sqrt(y @ y))
            if self._vertices.comm.bcast(size > _NEGLIGIBLE * largest):
                basis = np.column_stack([basis, y / size])
            else:
                misses += 1
        return basis

    def _summed(self, x: np.ndarray) -> np.ndarray:
        self._vertices.comm.Allreduce(MPI.IN_PLACE, x)
        return x
