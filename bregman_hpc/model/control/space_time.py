"""A control u(x, t) that is constant during each time step."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from bregman_hpc.errors import InputError, point_text
from bregman_hpc.fields.evaluation import Field
from bregman_hpc.fields.timed import at_time
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model.control.space import Layer, Piece
from bregman_hpc.model.control.stack import Limits, Stack
from bregman_hpc.model.nodal import NodalSpace
from bregman_hpc.model.time import Time

# A time this near to a step's end, in steps, counts as that end.
_ROUNDING = 1e-9


class Slab(Layer):
    """One time step. Fields are taken at its middle, which is its `time`."""

    time: float

    def field(self, field: Field) -> Field:
        return at_time(field, self.time)

    @contextmanager
    def in_messages(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"at t = {self.time:g}: {error.complaint}", error.argument) from None


class SpaceTime(Stack):
    def __init__(self, space: NodalSpace, patch: Patch, time: Time, limits: Limits) -> None:
        step, self.dimension = time.end / time.steps, space.domain.dimension + 1
        layers = [Slab(space.domain, patch, step, time=(n + 0.5) * step) for n in range(time.steps)]
        super().__init__(space, layers, limits)

    def heights(self) -> np.ndarray:
        """The run is as long as the mesh is wide."""
        return np.linspace(0, np.ptp(self.patch.vertices.box, axis=0).max(), len(self.parts))

    def place_text(self, point: Sequence[float]) -> str:
        step = int(np.argmin(np.abs(self.heights() - point[-1])))
        return f"{point_text(point[:-1])} at t = {self.layers[step].time:.4g}"

    def at(self, pieces: Sequence[Piece], points: np.ndarray) -> np.ndarray:
        """The last coordinate is t. A step's end belongs to it."""
        place, values = points[:, -1] / self.weight, np.full(len(points), np.nan)
        step = np.where(place < -_ROUNDING, -1, np.maximum(np.ceil(place - _ROUNDING) - 1, 0))
        for n in np.intersect1d(step, np.arange(len(pieces))).astype(int):
            values[step == n] = self.parts[n].at([pieces[n]], np.ascontiguousarray(points[step == n, :-1]))
        return values

    def load_of(self, pieces: Sequence[Piece]) -> np.ndarray:
        """Each step takes the others' loads for as long as they overlap."""
        load, own, others = self.space.zeros(), len(self.parts), len(pieces)
        for n, row in enumerate(self.space.rows(load)):
            for m in range(n * others // own, -(-(n + 1) * others // own)):
                overlap = min((n + 1) * others, (m + 1) * own) - max(n * others, m * own)
                row += overlap / others * self.weight * self.parts[n].load_of([pieces[m]])
        return load
