"""Where a result is evaluated: at the vertices, on a grid, or at the user's points."""

from abc import ABC, abstractmethod

import numpy as np
from mpi4py import MPI

from bregman_hpc.cutcells.projection import Projection
from bregman_hpc.errors import InputError, point_text
from bregman_hpc.fields.points import located
from bregman_hpc.inputs.data.points import Points
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.model.control.space import Piece

# The most values of one field in a file. The first rank holds them all.
MOST_VALUES = 50_000_000


class Places(ABC):
    """All ranks work together, and values are whole on the first. `coordinates` are by axis, with their dimension."""

    sizes: dict[str, int]
    coordinates: dict[str, tuple[str, np.ndarray]]
    names: list[str] | None = None

    @abstractmethod
    def state(self, values: np.ndarray) -> np.ndarray:
        """A P1 function, with NaN outside the mesh."""

    @abstractmethod
    def control(self, piece: Piece) -> np.ndarray:
        """With NaN where it does not act."""

    def _list(self, points: np.ndarray) -> None:
        self.sizes = {"point": len(points)}
        self.coordinates = {axis: ("point", x) for axis, x in zip("xyz", points.T, strict=False)}


class AtVertices(Places):
    """In sorted order, which is the same on any ranks."""

    def __init__(self, domain: Domain) -> None:
        self._vertices = domain.vertices
        self._list(np.column_stack([self.state(x) for x in domain.vertices.coordinates.T]))
        self.sizes = {"point": domain.vertices.count}

    def state(self, values: np.ndarray) -> np.ndarray:
        own = self._vertices.order.sort(values)
        return np.concatenate(self._vertices.comm.gather(own) or [own[:0]])

    def control(self, piece: Piece) -> np.ndarray:
        return self.state(np.where(piece.layer.patch.touched(), piece.projection.nodal(piece.values)[0], np.nan))


class OnGrid(Places):
    """`count` points along each side of the mesh's bounding box, with its ends."""

    def __init__(self, domain: Domain, count: int) -> None:
        if count**domain.dimension > MOST_VALUES:
            raise InputError(f"--grid: makes {count**domain.dimension:,} points, and the limit is {MOST_VALUES:,}.")
        axes = {axis: np.linspace(a, b, count) for axis, (a, b) in zip("xyz", domain.vertices.box.T, strict=False)}
        self.sizes, self.coordinates = dict.fromkeys(reversed(axes), count), {a: (a, x) for a, x in axes.items()}
        self._points = np.column_stack([x.ravel() for x in np.meshgrid(*reversed(axes.values()), indexing="ij")][::-1])
        self._linear = Projection.unbounded(domain.cells)

    def state(self, values: np.ndarray) -> np.ndarray:
        return self._linear.sample(values, self._points)[0]

    def control(self, piece: Piece) -> np.ndarray:
        return piece.projection.sample(piece.values, self._points)[0]


class AtPoints(Places):
    """Like sensors, points that lie barely outside the mesh count at the nearest point of its boundary."""

    def __init__(self, domain: Domain, given: Points) -> None:
        self._list(given.points)
        self._comm, self.names, found = domain.comm, given.names, located(domain, given.points)
        if not found.forgiven.all():
            first, (low, high) = int(np.argmin(found.forgiven)), map(point_text, domain.vertices.box)
            raise InputError(
                f"{given.places[first]}: the point {point_text(given.points[first])} lies outside the mesh, which "
                f"spans {low} to {high}. {(~found.forgiven).sum()} of the {len(given.points)} points do. Check the "
                "units and the columns, or remove them."
            )
        self._matrix = found.matrix
        self._points = np.where(found.distance[:, None] > 0, self.state(domain.vertices.coordinates), given.points)

    def state(self, values: np.ndarray) -> np.ndarray:
        result = np.ascontiguousarray(self._matrix @ values)
        self._comm.Allreduce(MPI.IN_PLACE, result)
        return result

    def control(self, piece: Piece) -> np.ndarray:
        return piece.projection.sample(piece.values, self._points)[0]
