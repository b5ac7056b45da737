"""A narrow array without names: is it a list of points and values, or a grid with few lines?"""

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.readings import Request

# Neighbouring lines of a grid resemble each other at least this much. Two coordinates do not.
_ALIKE = 0.9
_WIDEST_LIST = 10


def point_list(request: Request, matrix: np.ndarray) -> np.ndarray | None:
    """The array with a row for each point, or None if it is a grid."""
    rows = matrix if len(matrix) >= matrix.shape[1] else matrix.T
    count, width = rows.shape
    if "columns" in request.keys:
        return rows if width <= _WIDEST_LIST else matrix
    if "layout" in request.keys:
        return None
    if request.dimension != 2:
        return None if "index" in request.keys or width > _WIDEST_LIST else rows
    if "extent" in request.keys or not 3 <= width <= _WIDEST_LIST or count == width or _lines_are_alike(rows):
        return None
    spanning = [i for i in range(width) if any(_spans(rows[:, i], *ends) for ends in request.box.T)]
    if count <= 2 * width and (width > 3 or len(spanning) < 2):
        return None
    if width > 4 and not 2 <= len(spanning) < width:
        return None
    if width == 3 and all(_spans(rows[:, i], *request.box[:, i]) for i in (0, 1)) and count > 2 * width:
        return rows
    raise InputError(
        f"its array of shape {matrix.shape} may be a list of points or a grid. Beside the file name, add "
        'columns = [1, 2, 3] for the coordinates and the value of points, or layout = "xy" for a grid whose first '
        "index runs along x."
    )


def _spans(column: np.ndarray, low: float, high: float) -> bool:
    return bool(max(abs(column.min() - low), abs(column.max() - high)) <= (high - low) / 4)


def _lines_are_alike(rows: np.ndarray) -> bool:
    moving = rows[:, np.ptp(rows, axis=0) > 1e-12 * np.abs(rows).max(axis=0)]
    if moving.shape[1] < 3:
        return moving.shape[1] == 0 and bool(np.isfinite(rows).all())
    return bool(np.all(np.abs(np.diagonal(np.corrcoef(moving.T), 1)) > _ALIKE))
