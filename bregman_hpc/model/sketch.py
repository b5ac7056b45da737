"""The leading part of any S as a table, for decisions and as a preconditioner."""

from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI
from scipy import sparse

from bregman_hpc.interfaces import Mass, Observation
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.model.directions import directions
from bregman_hpc.model.state_map import StateMap

if TYPE_CHECKING:
    from bregman_hpc.model.coarser import CoarseModel

# More rows make a better table, and each costs a product with S and with S*. The second caps the memory, in entries.
_PRECONDITIONER_ROWS, _MOST_ENTRIES = 128, 1e8


class Sketch:
    """`directions` are orthonormal among the data, and `rows` hold S* of each. They are found when they are asked for.

    The data's coefficients along the directions are readings of the control, with nothing left out but other readings.
    """

    def __init__(self, forward: StateMap, control: ControlSpace, observation: Observation) -> None:
        self._forward, self._control, self._observation = forward, control, observation
        self.directions, self.rows, self.is_whole = list[np.ndarray](), list[np.ndarray](), False
        self.most = max(int(_MOST_ENTRIES / (control.space.count + observation.space.count)), 1)

    def extend(self, count: int) -> None:
        missing = min(count, self.most) - len(self.rows)
        if missing > 0 and not self.is_whole:
            found = directions(self._forward, self._control, self._observation, list(self.directions))
            for direction, row in islice(found, missing):
                self.directions.append(direction)
                self.rows.append(row)
            self.is_whole = len(self.rows) < min(count, self.most) or len(self.rows) == self._observation.space.count

    def leading(self, count: int) -> list[np.ndarray]:
        """So many rows, or all those of a table that S has anyway."""
        if factors := self._forward.factors:
            return list(factors[0])
        self.extend(count)
        return self.rows

    def filtered(self, forward: StateMap, control: ControlSpace) -> "Sketch":
        """For the map with this control's smoothness. The rows that are known are not solved for again."""
        other = Sketch(forward, control, self._observation)
        other.directions, other.rows = list(self.directions), [control.smoothed(row) for row in self.rows]
        other.is_whole = self.is_whole
        return other


class SketchPreconditioner:
    """The inverse of Newton's operator for S*S = G Gᵀ, where G holds a sketch's rows on this level or a coarse one."""

    cost = 10.0

    def __init__(self, sketch: Sketch, comm: MPI.Comm, coarser: "CoarseModel | None") -> None:
        self._sketch, self._comm, self._coarser = sketch, comm, coarser

    def update(self, mass: Mass, alpha: float) -> None:
        table, prolongation = self._factors
        restricted = sum(prolongation.T @ (piece @ prolongation) for piece in mass.pieces())
        values, vectors = self._comm.bcast(np.linalg.eigh(self._summed(table @ (restricted @ table.T))))
        self._inverse = vectors / (alpha + np.maximum(values, 0)) @ vectors.T

    def __call__(self, load: np.ndarray) -> np.ndarray:
        table, prolongation = self._factors
        return prolongation @ (self._summed(table @ (load @ prolongation)) @ self._inverse @ table)

    @cached_property
    def _factors(self) -> tuple[np.ndarray, sparse.csr_array]:
        rows = self._sketch.leading(_PRECONDITIONER_ROWS)
        if self._coarser:
            return self._coarser.prolongation(rows)
        table = np.array(rows)
        return table, sparse.diags_array(np.ones(table.shape[1]), format="csr")

    def _summed(self, x: np.ndarray) -> np.ndarray:
        x = np.ascontiguousarray(x)
        self._comm.Allreduce(MPI.IN_PLACE, x)
        return x
