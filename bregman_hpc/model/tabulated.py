"""A forward map into few readings, kept as a table. Once that is made, the iteration needs no PDE solve."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from bregman_hpc.interfaces import Mass
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.model.directions import ACCURACY, directions
from bregman_hpc.model.gram import Gram
from bregman_hpc.model.observation import MeshObservation
from bregman_hpc.model.state_map import StateMap

# The most rows of a table, which each cost a solve, and the most entries on all ranks together.
MOST_COLUMNS, MOST_ENTRIES = 400, 4e8
# Where a product takes many solves there is no preconditioner to fall back on, and this many times the rows pay.
_COSTLY_FACTOR = 3
# A sensor's readings over time span about this many directions.
_DIRECTIONS = 25
# From this many rows on, Newton's method leaves out the directions in which S S* is this share of its norm.
_MANY_ROWS, _ROUNDING = 150, 1e-14


def expected_columns(observation: MeshObservation) -> int:
    """Of a compressed table."""
    readings = observation.space.count
    return min(readings, _DIRECTIONS * len(observation.sensors()) or readings)


def where_it_pays(forward: StateMap, control: ControlSpace, observation: MeshObservation) -> StateMap:
    """The table of a map into readings, unless it would be too large."""
    if observation.patch is not None:
        return forward
    most = min(MOST_COLUMNS * (_COSTLY_FACTOR if forward.is_costly else 1), int(MOST_ENTRIES / control.space.count))
    if observation.space.count <= most:
        return Tabulated(forward, control, observation, compress=False)
    if forward.is_costly and expected_columns(observation) * len(control.layers) <= most:
        return Tabulated(forward, control, observation, compress=True)
    return forward


class Tabulated(StateMap):
    """S = B Gᵀ, where B's columns are an orthonormal basis of the readings that S can produce, and G = S*B.

    With `compress`, B comes from random controls: a sensor's readings over time have few independent directions.
    The table is made at the first product, group by group, and an interruption loses one group at most.
    """

    is_tabulated = True

    def __init__(self, inner: StateMap, control: ControlSpace, observation: MeshObservation, compress: bool) -> None:
        self._inner, self._control, self._observation, self.meter = inner, control, observation, inner.meter
        self._compress, self._comm, self._size = compress, control.space.comm, len(control.space.zeros())
        # Without `compress`, the rows are written into their places at once, so that the table is never held twice.
        self._rows: Any = [] if compress else np.empty((observation.space.count, self._size))
        self._directions: list[np.ndarray] = []
        self._groups: list[np.ndarray] = []
        rows = expected_columns(observation) * len(control.layers) if compress else observation.space.count
        self.table_bytes = 8 * rows * control.space.count

    @property
    def untabulated(self) -> StateMap:
        return self._inner

    @property
    def offset(self) -> np.ndarray | float:
        return self._inner.offset

    def state(self, load: np.ndarray) -> np.ndarray | None:
        return self._inner.state(load)

    def states(self, load: np.ndarray) -> Iterator[np.ndarray]:
        return self._inner.states(load)

    def apply(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        table, basis = self.factors
        return basis @ self._summed(table @ load)

    def adjoint(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        table, basis = self.factors
        return load @ basis @ table

    def spectrum(self, mass: Mass) -> tuple[np.ndarray, np.ndarray]:
        gram, basis = self._gram
        values, vectors = gram.eigenpairs(mass)
        return values, basis @ vectors

    @cached_property
    def _gram(self) -> tuple[Gram, np.ndarray]:
        """Readings in time repeat each other, so S S* often has far fewer directions than the table has rows."""
        table, basis = self.factors
        gram = Gram(table, self._comm)
        if len(table) >= _MANY_ROWS and len(table) * self._control.space.count <= MOST_ENTRIES / 4:
            values, vectors = gram.eigenpairs(self._control.whole_mass())
            if (kept := values > _ROUNDING * values[-1]).mean() < 0.7:
                return Gram(vectors[:, kept].T @ table, self._comm), basis @ vectors[:, kept]
        return gram, basis

    def filtered(self, control: ControlSpace) -> StateMap:
        """The rows that are known already are filtered, and not solved for again."""
        other = Tabulated(self._inner.filtered(control), control, self._observation, self._compress)
        for group in self._groups:
            self.meter.pause()
            rows = [control.smoothed(self._rows[i]) for i in group]
            other.add(group, rows, self._directions[group[0]] if self._compress else None)
        return other

    def preparation(self, first: int) -> list[dict[str, Any]]:
        """Each row has a column for each layer of the control."""
        return [
            {
                "numbers": group.tolist(),
                "rows": [np.column_stack(self._control.split(self._rows[i])) for i in group],
                "direction": self._directions[group[0]].tolist() if self._compress else None,
            }
            for group in self._groups[first:]
        ]

    def prepared_bytes(self, first: int) -> int:
        return 8 * self._control.space.count * sum(map(len, self._groups[first:]))

    def take_preparation(self, snapshots: list[dict[str, Any]]) -> int:
        if self._groups:
            return 0
        for snapshot in snapshots:
            rows = [row.T.ravel() for row in snapshot["rows"]]
            self.add(np.array(snapshot["numbers"]), rows, snapshot["direction"])
        return len(snapshots)

    def add(self, numbers: np.ndarray, rows: Any, direction: Any) -> None:
        """A group of rows. In a compressed table it is one row, with its direction."""
        if self._compress:
            self._rows.append(rows[0])
            self._directions.append(np.asarray(direction))
        else:
            self._rows[numbers] = rows
        self._groups.append(numbers)

    @cached_property
    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Gᵀ and B."""
        count = self._observation.space.count
        if self._compress:
            for direction, row in directions(self._inner, self._control, self._observation, list(self._directions)):
                self.add(np.array([len(self._directions)]), [row], direction)
            table = np.array(self._rows).reshape(len(self._rows), self._size)
            self._rows = list(table)
            return table, np.array(self._directions).reshape(-1, count).T
        wanted = np.ones(count, dtype=bool)
        for group in self._groups:
            wanted[group] = False
        for numbers, rows in self._inner.adjoints(wanted, ACCURACY):
            self.add(numbers, rows, None)
        return self._rows, np.eye(count)

    def _summed(self, x: np.ndarray) -> np.ndarray:
        self._comm.Allreduce(MPI.IN_PLACE, x)
        return x
