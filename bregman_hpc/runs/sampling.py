"""The places at which a part of the mesh is drawn."""

import math

import numpy as np

from bregman_hpc.fields.points import locate
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.runs.pictures import Picture

# By the simplices' dimension: the samples along each side of a grid, and the scattered ones.
_ALONG_SIDE, _SCATTERED = {1: 2000, 2: 256, 3: 96}, {1: 1500, 2: 8000, 3: 8000}
_SLICES = 15
# A grid that meets the patch in a smaller share of its points would not show it.
_LEAST_SHARE = 0.005
_GOLDEN = (math.sqrt(5) - 1) / 2


class Samples:
    """A grid over a patch's own bounding box, or points that are spread over a boundary. Making them is collective.

    This rank's samples lie in the simplices `rows`, at the barycentric coordinates `weights`.
    """

    def __init__(self, patch: Patch) -> None:
        self.patch, self._comm = patch, patch.vertices.comm
        self._axes = [] if patch.is_boundary else _grid(patch)
        if self._axes:
            points = np.column_stack([x.ravel() for x in np.meshgrid(*self._axes, indexing="ij")])
            places, self.rows, self.weights = locate(patch, points)
            if self._comm.allreduce(len(places)) < _LEAST_SHARE * len(points):
                self._axes = []
        if not self._axes:
            self.rows, self.weights = _scattered(patch)
            places = self.points()
        self._places = np.concatenate(self._comm.gather(places) or [places[:0]])

    def points(self) -> np.ndarray:
        corners = self.patch.vertices.coordinates[self.patch.corners[self.rows]]
        return corners[:, 0] + np.einsum("ni,nid->nd", self.weights, corners - corners[:, :1])

    def of(self, nodal: np.ndarray) -> np.ndarray:
        """The values of a P1 function. As differences, so that a constant stays exactly that."""
        corners = nodal[self.patch.corners[self.rows]]
        return corners[:, 0] + np.einsum("ni,ni->n", self.weights, corners - corners[:, :1])

    def picture(self, values: dict[str, np.ndarray]) -> Picture:
        """Collective, and empty on all ranks but the first. In 3D, the slice on which the first values vary most."""
        pieces = self._comm.gather(values)
        if pieces is None:
            return Picture({})
        values = {name: np.concatenate([piece[name] for piece in pieces]) for name in values}
        if not self._axes:
            return Picture(values, points=self._places)
        for name, known in values.items():
            values[name] = np.full(tuple(map(len, self._axes)), np.nan)
            values[name].ravel()[self._places] = known
        picture = Picture(values, self._axes)
        return sliced(picture) if len(self._axes) == 3 else picture


def outline(domain: Domain) -> Picture:
    """Points on the boundary of a 2D mesh, and none in other dimensions."""
    return Samples(domain.rim).picture({}) if domain.dimension == 2 else Picture({})


def sliced(picture: Picture) -> Picture:
    """A 3D grid, cut across its shortest axis where its first values differ most from their median."""
    axes, first = list(picture.axes), next(iter(picture.values.values()))
    across = 2 - int(np.argmin([len(axis) for axis in reversed(axes)]))
    layers = np.moveaxis(np.abs(first - np.nanmedian(first)), across, 0).reshape(len(axes[across]), -1)
    strength, filled = np.nansum(layers, axis=1), np.isfinite(layers).sum(axis=1)
    score = strength if strength.any() else filled
    best = np.flatnonzero(score >= 0.999 * score.max())
    index = best[len(best) // 2]
    axes[across] = axes[across][index : index + 1]
    return Picture({name: np.take(values, index, across) for name, values in picture.values.items()}, axes)


def _grid(patch: Patch) -> list[np.ndarray]:
    low, high = _box(patch)
    counts = [_ALONG_SIDE[patch.dimension]] * patch.dimension
    if patch.dimension == 3:
        sides = high - low
        counts[np.flatnonzero(sides <= 1.001 * sides.min())[-1]] = _SLICES
    return [a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, counts, strict=True)]


def _box(patch: Patch) -> np.ndarray:
    vertices = patch.vertices
    if patch.cell is None:
        return vertices.box
    used = np.zeros(len(vertices.numbers), dtype=bool)
    used[patch.corners] = True
    axes = [x[used] for x in vertices.coordinates.T]
    ends = np.array(vertices.comm.allgather([[x.min(initial=np.inf), x.max(initial=-np.inf)] for x in axes]))
    return np.array([ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)])


def _scattered(patch: Patch) -> tuple[np.ndarray, np.ndarray]:
    """Evenly by measure."""
    measure, n = patch.measure, patch.dimension + 1
    if n == 1 or not len(patch):
        return np.arange(len(patch)), np.full((len(patch), n), 1 / n)
    ends = np.cumsum(patch.volume)
    count = math.ceil(_SCATTERED[patch.dimension] * ends[-1] / measure)
    places = (np.arange(count) + 0.5) / count * ends[-1]
    rows = np.searchsorted(ends, places)
    u, v = np.clip((ends[rows] - places) / patch.volume[rows], 0, 1), np.arange(count) * _GOLDEN % 1
    if n == 2:
        return rows, np.column_stack([1 - u, u])
    if n == 3:
        return rows, np.column_stack([1 - u**0.5, u**0.5 * (1 - v), u**0.5 * v])
    return rows, np.full((count, n), 1 / n)
