"""A control's cells, corner by corner. Weights and bounds may jump between cells, so vertices would not do."""

import copy
from typing import Self

import numpy as np
from mpi4py import MPI
from scipy import sparse

from bregman_hpc.fields.evaluation import Field, corner_values
from bregman_hpc.model.control.space import ControlSpace, Layer
from bregman_hpc.model.integrals import weight_on

# A weight jumps at a vertex if its cells differ there by this share of its largest size.
_JUMP = 0.1


class Corners:
    """Each array has an entry for each corner of this rank's cells, layer after layer.

    `entries` are their places in the control's vectors, and `measures` their shares of their cells. `values` is the
    matrix that takes such a vector to them.
    """

    def __init__(self, control: ControlSpace) -> None:
        zeros = control.space.zeros()
        self.comm, self._pieces = control.space.comm, control.pieces(zeros, 0.0)
        columns = []
        for (layer, projection, _), places in zip(self._pieces, control.split(np.arange(len(zeros))), strict=True):
            corners, volume = layer.patch.corners, layer.weight * layer.patch.volume[:, None]
            own = (places[corners], volume * _shares(layer), projection.lower, projection.upper)
            columns.append([np.broadcast_to(x, corners.shape).ravel() for x in own])
        self.entries, self.measures, self.lower, self.upper = map(np.concatenate, zip(*columns, strict=True))
        count = len(self.entries)
        self.values = sparse.csr_array((np.ones(count), self.entries, np.arange(count + 1)), shape=(count, len(zeros)))

    def weight(self, field: Field) -> np.ndarray:
        return np.concatenate([_within_its_range(layer, field).ravel() for layer, _, _ in self._pieces])

    def least(self, g: np.ndarray) -> float:
        """The least ∫g·u within the bounds, exactly, for the g that is linear on each cell. It may be −∞."""
        parts = zip(self._pieces, self._by_layer(g), strict=True)
        return sum(layer.weight * projection.least(part) for (layer, projection, _), part in parts)

    def largest(self, values: np.ndarray) -> float:
        """Of all ranks' values and 0."""
        return self.comm.allreduce(float(values.max(initial=0)), op=MPI.MAX)

    def constant_at_jumps(self, weight: np.ndarray) -> tuple[Self, np.ndarray] | None:
        """The corners and the weight for controls that are constant on each cell that touches a jump, if there is one.

        Any other control could sit on a vertex of the jump, and be counted on whichever side suits it.
        """
        size, blocks, count = self.largest(np.abs(weight)), [], 0
        for (layer, _, _), part in zip(self._pieces, self._by_layer(weight), strict=True):
            corners, vertices, n = layer.patch.corners, layer.patch.vertices, layer.patch.dimension + 1
            spread = vertices.zeros()
            for sign in (1, -1):
                most = np.full(len(spread), -np.inf)
                np.maximum.at(most, corners.ravel(), sign * part.ravel())
                spread += vertices.update(vertices.accumulate(most, MPI.MAX))
            touches = (spread > _JUMP * size)[corners].any(axis=1).astype(float)
            means = sparse.kron(sparse.diags_array(touches, format="csr"), np.ones((n, n)), format="csr")
            means = means @ sparse.diags_array(np.broadcast_to(_shares(layer), corners.shape).ravel())
            blocks.append(means + sparse.diags_array(np.repeat(1 - touches, n)))
            count += int(touches.sum())
        if not self.comm.allreduce(count):
            return None
        other, average = copy.copy(self), sparse.csr_array(sparse.block_diag(blocks))
        other.values = average @ self.values
        return other, average @ weight

    def _by_layer(self, x: np.ndarray) -> list[np.ndarray]:
        """Each with a row for each cell."""
        shapes = [layer.patch.corners.shape for layer, _, _ in self._pieces]
        parts = np.split(x, np.cumsum(np.prod(shapes, axis=1))[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _shares(layer: Layer) -> np.ndarray:
    """Each corner's share of its cell. They are equal, except around an axis."""
    n = layer.patch.dimension + 1
    return (n + layer.patch.density()) / (n * (n + 1))


def _within_its_range(layer: Layer, field: Field) -> np.ndarray:
    """A weight's projection overshoots where it bends or jumps, and a control could hide in the negative part.

    So its slope on a cell is reduced until the values lie within the weight's own. The mean stays.
    """
    rows, table, _ = weight_on(layer, field)
    values, own = table[rows], corner_values(layer.domain, layer.patch, layer.field(field), 0.0)
    mean = layer.patch.means(values)[:, None]
    low, high = np.minimum(own.min(axis=-1, keepdims=True), mean), np.maximum(own.max(axis=-1, keepdims=True), mean)
    change, allowed = values - mean, np.clip(values, low, high) - mean
    share = np.divide(allowed, change, out=np.ones(change.shape), where=change != 0).min(axis=1, keepdims=True)
    return np.clip(mean + share * change, low, high)
