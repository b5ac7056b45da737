"""From readings to the interpolant that suits them."""

from dataclasses import replace

import numpy as np

from bregman_hpc.errors import InputError, point_text
from bregman_hpc.inputs.data.cleaning import distinct
from bregman_hpc.inputs.data.interpolation.cloud import HOLE, Cloud
from bregman_hpc.inputs.data.interpolation.dense import DenseCloud, exposed_sites
from bregman_hpc.inputs.data.interpolation.gridded import Grid
from bregman_hpc.inputs.data.interpolation.triangulation import triangulate
from bregman_hpc.inputs.data.readings import Readings, Request, grid_points

# Coordinates printed with six digits miss the boundary by this much of the data's extent.
_ROUNDING = 1e-5
# Two meshes of one curved body differ by at most this much of its extent.
_CURVATURE = 0.01
# Up to this many scattered points, by dimension, are triangulated whole, which takes a few seconds.
MANY = {1: np.inf, 2: 150_000, 3: 40_000}

Interpolant = Grid | Cloud | DenseCloud


def interpolant_of(request: Request, readings: Readings) -> tuple[Interpolant, str]:
    """The interpolant, and a few words on its kind and size."""
    scale, reach = request.keys.get("scale", 1.0), request.keys.get("reach", 0.0)
    if readings.axes is not None:
        axes = [axis.astype(float) * scale for axis in readings.axes]
        slack = _slack(axes, readings.axes[0].dtype, request.box)
        if min(map(len, axes)) > 1:
            grid = _grid(axes, readings.values, slack, reach)
            part = grid.within(request.box + [slack, -slack])
            if np.isfinite(part.values).all():
                grid = grid if np.isfinite(grid.values).all() else part
                return grid, f"{grid.values.size} values on a grid of {' x '.join(str(len(a)) for a in grid.axes)}"
            _require_no_gap(request, grid_points(part.axes), part.values)
        return _scattered(request, replace(readings, values=readings.values.ravel()), grid_points(axes), slack)
    assert readings.points is not None
    points = readings.points.astype(float) * scale
    located = np.isfinite(points).all(axis=1)
    if not located.all():
        raise InputError(f"{readings.place(int(np.argmin(located)))}: has no finite coordinates.")
    slack = _slack(list(points.T), readings.points.dtype, request.box)
    if readings.cells is None:
        return _scattered(request, readings, points, slack)
    return _on_cells(request, readings, readings.cells, points, slack)


def _slack(columns: list[np.ndarray], dtype: np.dtype, box: np.ndarray) -> np.ndarray:
    """How far rounding may have moved a coordinate, for each axis. A thin layer has a tolerance of its own."""
    ends = np.array([[column.min(), column.max()] for column in columns]).T
    size = np.maximum(np.abs(ends).max(axis=0), np.abs(box).max(axis=0))
    stored = np.finfo(np.float32).eps if dtype == np.float32 else 16 * np.finfo(float).eps
    return np.minimum(_ROUNDING * np.linalg.norm(ends[1] - ends[0]), 2 * _ROUNDING * size) + stored * size


def _grid(axes: list[np.ndarray], values: np.ndarray, slack: np.ndarray, reach: float) -> Grid:
    falling = [i for i, axis in enumerate(axes) if axis[0] > axis[-1]]
    values = np.flip(values, tuple(falling)).astype(float).ravel()
    return Grid([np.sort(axis) for axis in axes], values, np.arange(values.size), slack, reach)


def _scattered(request: Request, readings: Readings, points: np.ndarray, slack: np.ndarray) -> tuple[Interpolant, str]:
    reach = request.keys.get("reach", 0.0)
    _require_no_gap(request, points, readings.values)
    sites, values = distinct(points, readings.values.astype(float), readings.place)
    if len(sites) < 2:
        raise InputError(f"holds {len(sites)} point(s) with a value; interpolation needs more.")
    left_out = {"repeated": np.isfinite(readings.values).sum() - len(sites), "missing": np.isnan(readings.values).sum()}
    remarks = "".join(f", {count} {kind} left out" for kind, count in left_out.items() if count)
    axes = [np.unique(column) for column in sites.T]
    shape = [len(axis) for axis in axes]
    if len(shape) > 1 and np.prod(shape, dtype=float) == len(sites) and all(map(_is_gapless, axes)):
        kind = f"{len(sites)} values on a grid of {' x '.join(map(str, shape))}"
        return _grid(axes, values.reshape(shape), slack, reach), kind + remarks
    return _cloud(sites, values, slack, reach), f"{len(sites)} scattered values{remarks}"


def _cloud(sites: np.ndarray, values: np.ndarray, slack: np.ndarray, reach: float) -> Cloud | DenseCloud:
    def triangulated(numbers: np.ndarray) -> Cloud:
        simplices, slivers, spacing = triangulate(sites[numbers], slack)
        return Cloud(
            sites[numbers], simplices, slivers, values[numbers], numbers, slack, reach, np.zeros_like(slack), spacing
        )

    if len(sites) > MANY[sites.shape[1]]:
        exposed, radius = exposed_sites(sites)
        if exposed.mean() < 2 / 3:
            return DenseCloud.of(sites, values, radius, triangulated(np.flatnonzero(exposed)))
    return triangulated(np.arange(len(sites)))


def _on_cells(
    request: Request, readings: Readings, cells: np.ndarray, points: np.ndarray, slack: np.ndarray
) -> tuple[Cloud, str]:
    values, per_cell = readings.values.astype(float), readings.owners is not None
    if readings.owners is not None:
        _require_no_gap(request, points[cells[:, 0]], values[readings.owners])
        whole = np.isfinite(values[readings.owners])
        cells, sources = cells[whole], readings.owners[whole]
    else:
        _require_no_gap(request, points[np.unique(cells)], values[np.unique(cells)])
        cells = cells[np.isfinite(values[cells]).all(axis=1)]
        sources, renumbered = np.unique(cells, return_inverse=True)
        points, cells = points[sources], renumbered.reshape(cells.shape)
    if not len(cells):
        raise InputError("none of its cells has values.")
    numbers = np.unique(sources, return_inverse=True)[1]
    reach, curvature = request.keys.get("reach", 0.0), _CURVATURE * np.ptp(points, axis=0)
    cloud = Cloud(
        points,
        cells,
        np.zeros(len(cells), dtype=bool),
        values[sources],
        numbers,
        slack,
        reach,
        curvature,
        per_cell=per_cell,
    )
    return cloud, f"{numbers.max() + 1} values {'on the cells' if per_cell else 'at the points'} of its own mesh"


def _require_no_gap(request: Request, points: np.ndarray, values: np.ndarray) -> None:
    gaps = np.flatnonzero(~np.isfinite(values))
    if len(gaps) and "missing" not in request.keys:
        raise InputError(
            f"has no value at the point {point_text(points[gaps[0]])}: {len(gaps)} of them are missing, NaN or a fill "
            'value. If these lie outside the domain, or are few, add missing = "skip" beside the file name.'
        )


def _is_gapless(axis: np.ndarray) -> bool:
    widths = np.diff(axis)
    neighbours = np.maximum(np.append(widths[1:], 0), np.append(0, widths[:-1]))
    return len(widths) == 1 or (len(widths) > 1 and bool(np.all(widths <= HOLE * neighbours)))
