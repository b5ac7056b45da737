"""A control u(t) for each of some parts, on an interval whose cells are the time steps."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real

import numpy as np
from mpi4py import MPI

from bregman_hpc.errors import InputError
from bregman_hpc.fields.evaluation import Field
from bregman_hpc.fields.timed import depends_on_time, is_of_time_alone, over_time
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.meshing.boxes import box_domain
from bregman_hpc.model.control.space import Layer, Piece
from bregman_hpc.model.control.stack import Limits, Stack
from bregman_hpc.model.nodal import CoarseSpace
from bregman_hpc.model.time import Time, instants


@dataclass(frozen=True, kw_only=True)
class History(Layer):
    """Its one coordinate is t. It acts on the patch `acts_on` of the state's mesh `body`."""

    body: Domain
    acts_on: Patch

    def field(self, field: Field) -> Field:
        """Of a table by part, the entry for the part on which it acts. Without one, it is an empty table."""
        if isinstance(field, Mapping):
            covering = [part for part in sorted(field, key=lambda part: part != "all") if self._lies_in(part)]
            return self.field(field[covering[-1]]) if covering else {}
        if field is None or isinstance(field, Real):
            return field
        if not (depends_on_time(field) or is_of_time_alone(field)):
            raise InputError("must be a number or depend on t alone, since the control varies in time alone.")
        return lambda points: over_time(field, points[:, 0])

    @contextmanager
    def in_messages(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            complaint = f"for the history of {self.name!r}, whose coordinate is t: {error.complaint}"
            raise InputError(complaint, error.argument) from None

    def _lies_in(self, part: str) -> bool:
        inside = self.body.within(self.acts_on, part)
        some, others = (self.body.comm.allreduce(int(flags.sum())) for flags in (inside, ~inside))
        if some and others:
            raise InputError(f"names {part!r}, which is only a piece of {self.name!r}, and that has a single history.")
        return bool(some)


class Histories(Stack):
    """`parts` are patches of the state's mesh, by name. The norm is that of L²(0, end)."""

    layers: Sequence[History]
    dimension = 1

    def __init__(self, body: Domain, parts: Mapping[str, Patch], time: Time, limits: Limits) -> None:
        axis = box_domain([time.steps], [[0.0, time.end]], body.comm)
        layers = [History(axis, axis.cells, name=name, body=body, acts_on=patch) for name, patch in parts.items()]
        super().__init__(CoarseSpace(axis), layers, limits)
        self._vertices, self.times = axis.vertices, instants(time)
        self._lumped = np.pad(np.ones(time.steps - 1), 1, constant_values=0.5)[:, None] * (time.end / time.steps)

    def heights(self) -> np.ndarray:
        """So far apart that no two histories are averaged."""
        return 2 * self.times[-1] * np.arange(len(self.parts))

    def place_text(self, point: Sequence[float]) -> str:
        name = self.layers[int(np.argmin(np.abs(self.heights() - point[-1])))].name
        return f"t = {point[0]:.4g}" + (f" in the history of {name!r}" if self.layers[1:] else "")

    def at(self, pieces: Sequence[Piece], points: np.ndarray) -> np.ndarray:
        """With a column for each history, if there are several."""
        columns = [part.at([piece], points) for part, piece in zip(self.parts, pieces, strict=True)]
        return np.column_stack(columns) if columns[1:] else columns[0]

    def load_of(self, pieces: Sequence[Piece]) -> np.ndarray:
        return np.concatenate([part.load_of([piece]) for part, piece in zip(self.parts, pieces, strict=True)])

    def table(self, x: np.ndarray) -> np.ndarray:
        """A vector or a load on every rank, with a row for each instant and a column for each history."""
        vertices, table = self._vertices, np.zeros((self._vertices.count, len(self.parts)))
        table[vertices.order.places[: vertices.owned]] = self.space.rows(x).T[: vertices.owned]
        vertices.comm.Allreduce(MPI.IN_PLACE, table)
        return table

    def means(self, load: np.ndarray) -> np.ndarray:
        """Over each step, to second order, on every rank. They keep the integral exactly."""
        values = self.table(load) / self._lumped
        return (values[:-1] + values[1:]) / 2

    def of_means(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `means`."""
        padded = np.pad(weights, [(1, 1), (0, 0)])
        return ((padded[:-1] + padded[1:]) / (2 * self._lumped))[self._vertices.order.places].T.ravel()
