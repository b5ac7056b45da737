"""Multilinear interpolation on a rectangular grid."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from bregman_hpc.inputs.data.readings import grid_points


@dataclass(frozen=True)
class Grid:
    """The axes rise. A point up to `slack` beyond them along each, or within `reach`, takes the value at the edge."""

    axes: list[np.ndarray]
    values: np.ndarray
    numbers: np.ndarray
    slack: np.ndarray
    reach: float

    def within(self, box: np.ndarray) -> "Grid":
        """A copy of the part that points in the box need."""
        window = []
        for axis, low, high in zip(self.axes, *box, strict=True):
            first = min(max(np.searchsorted(axis, low, side="right") - 1, 0), len(axis) - 2)
            window.append(slice(first, max(np.searchsorted(axis, high) + 1, first + 2)))
        shape = [len(axis) for axis in self.axes]
        values, numbers = (flat.reshape(shape)[tuple(window)].flatten() for flat in (self.values, self.numbers))
        axes = [axis[part].copy() for axis, part in zip(self.axes, window, strict=True)]
        return replace(self, axes=axes, values=values, numbers=numbers)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each point: places in `values`, their weights, and whether the data cover it."""
        nearest = self._nearest(points)
        near = np.all(np.abs(points - nearest) <= self.slack, axis=1)
        cells, fractions = [], []
        for axis, x in zip(self.axes, nearest.T, strict=True):
            cell = np.clip(np.searchsorted(axis, x, side="right") - 1, 0, len(axis) - 2)
            cells.append(cell)
            fractions.append((x - axis[cell]) / (axis[cell + 1] - axis[cell]))
        shape = [len(axis) for axis in self.axes]
        corners = list(product((0, 1), repeat=len(shape)))
        places = np.ravel_multi_index(cells, shape)[:, None] + np.ravel_multi_index(np.transpose(corners), shape)
        weights = np.ones(places.shape)
        for upper, fraction in zip(np.transpose(corners), fractions, strict=True):
            weights *= np.where(upper, fraction[:, None], 1 - fraction[:, None])
        return places, weights, near | (self.distance(points) <= self.reach)

    def distance(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points - self._nearest(points), axis=1)

    def sample(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """About `most` points at the most, with their values."""
        along = round(most ** (1 / len(self.axes)))
        picks = [np.unique(np.linspace(0, len(axis) - 1, along).round().astype(int)) for axis in self.axes]
        values = self.values.reshape([len(axis) for axis in self.axes])[np.ix_(*picks)].ravel()
        return grid_points([axis[pick] for axis, pick in zip(self.axes, picks, strict=True)]), values

    def _nearest(self, points: np.ndarray) -> np.ndarray:
        return np.clip(points, [axis[0] for axis in self.axes], [axis[-1] for axis in self.axes])
