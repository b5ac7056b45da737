"""Linear interpolation of measured values, which refuses to invent values where there are no data."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator
from scipy.spatial import KDTree

from bregman_hpc.errors import InputError, point_text

# Coordinates printed with six digits miss the boundary by this much of the data's extent.
_ROUNDING = 1e-5
# A point lies in a hole if the nearest datum is further than this many times the spacing around that datum.
_HOLE = 4
_NEIGHBOURS = 8

Interpolant = Callable[[np.ndarray], np.ndarray]


def gridded(name: str, axes: Sequence[np.ndarray], values: np.ndarray, reach: float) -> Interpolant:
    """Multilinear interpolation. Points within `reach` of the grid take the value at its edge."""
    low, high = np.array([[axis.min(), axis.max()] for axis in axes]).T
    slack = max(reach, _ROUNDING * np.linalg.norm(high - low))
    inside = RegularGridInterpolator(axes, values)

    def interpolate(points: np.ndarray) -> np.ndarray:
        nearest = np.clip(points, low, high)
        distance = np.linalg.norm(points - nearest, axis=1)
        _require_cover(name, points, distance, distance <= slack, low, high)
        return inside(nearest)

    return interpolate


def scattered(name: str, sites: np.ndarray, values: np.ndarray, reach: float) -> Interpolant:
    """Interpolation between sorted, distinct sites, which may fill a grid or lie on a line or plane."""
    if len(sites) < 2:
        raise InputError(f"{name}: holds one point; interpolation needs more.")
    axes = [np.unique(column) for column in sites.T]
    shape = [len(axis) for axis in axes]
    if len(shape) > 1 and np.prod(shape, dtype=float) == len(sites) and all(map(_is_gapless, axes)):
        return gridded(name, axes, values.reshape(shape), reach)

    low, high, centre = sites.min(axis=0), sites.max(axis=0), sites.mean(axis=0)
    rounding = _ROUNDING * np.linalg.norm(high - low)
    directions = np.linalg.svd(sites - centre, full_matrices=False)[2]
    span = directions[np.abs((sites - centre) @ directions.T).max(axis=0) > rounding].T
    if span.shape[0] == span.shape[1]:
        span = np.eye(len(span))
    flat = (sites - centre) @ span
    if flat.shape[1] == 1:
        order = np.argsort(flat[:, 0])
        inside = RegularGridInterpolator([flat[order, 0]], values[order], bounds_error=False)
    else:
        inside = LinearNDInterpolator(flat, values)
    tree = KDTree(sites)
    spacing = tree.query(sites, k=[min(_NEIGHBOURS, len(sites) - 1) + 1])[0][:, 0]

    def interpolate(points: np.ndarray) -> np.ndarray:
        distance, nearest = tree.query(points)
        projected = (points - centre) @ span
        result = inside(projected)
        edge = np.isnan(result)
        result[edge] = inside(projected[edge] * (1 - 4 * _ROUNDING))
        result[np.linalg.norm(points - centre - projected @ span.T, axis=1) > rounding] = np.nan
        near = distance <= max(reach, rounding)
        covered = near | (np.isfinite(result) & (distance <= _HOLE * spacing[nearest]))
        _require_cover(name, points, distance, covered, low, high)
        return np.where(np.isnan(result), values[nearest], result)

    return interpolate


def _is_gapless(axis: np.ndarray) -> bool:
    widths = np.diff(axis)
    neighbours = np.maximum(np.append(widths[1:], 0), np.append(0, widths[:-1]))
    return len(widths) == 1 or (len(widths) > 1 and bool(np.all(widths <= _HOLE * neighbours)))


def _require_cover(
    name: str, points: np.ndarray, distance: np.ndarray, covered: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    if not covered.all():
        worst = np.argmax(np.where(covered, -1, distance))
        raise InputError(
            f"{name}: the data do not cover the point {point_text(points[worst])}, which is {distance[worst]:.3g} from "
            f"the nearest of them. They span {point_text(low)} to {point_text(high)}. Check the units, observe a "
            "smaller region, or add reach = DISTANCE beside the file name to accept gaps of that size."
        )
