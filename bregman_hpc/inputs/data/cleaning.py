"""What readings need before they are used: a look at repeated points, and at their unit of length."""

from collections.abc import Callable

import numpy as np

from bregman_hpc.errors import InputError, point_text
from bregman_hpc.inputs.data.names import LENGTHS
from bregman_hpc.inputs.data.readings import Request

# Coordinates that differ by this much of their size are the same.
_SAME_PLACE = 4e-15


def distinct(points: np.ndarray, values: np.ndarray, place: Callable[[int], str]) -> tuple[np.ndarray, np.ndarray]:
    """The points that have a value, sorted. Twins that agree to rounding are one point."""
    rows = np.flatnonzero(np.isfinite(values))
    if not len(rows):
        raise InputError("all its values are missing.")
    points = np.column_stack([_snapped(column) for column in points[rows].T])
    order = np.lexsort(points.T[::-1])
    points, rows = points[order], rows[order]
    starts = np.flatnonzero(np.append(True, np.any(points[1:] != points[:-1], axis=1)))
    low, high = (extreme.reduceat(values[rows], starts) for extreme in (np.minimum, np.maximum))
    # Six digits of a temperature in kelvin may be much of its range, so both limit what counts as rounding.
    size, spread = np.maximum(np.abs(low), np.abs(high)), high.max() - low.min()
    allowed = np.clip(1e-5 * size, 1e-5 * spread, 1e-2 * spread) + 1e-12 * size
    if np.any(high - low > allowed):
        worst = np.argmax(high - low > allowed)
        twins = np.split(rows, starts[worst : worst + 2])[1]
        first, second = sorted(twins[[values[twins].argmin(), values[twins].argmax()]])
        raise InputError(
            f"{place(first)} and {place(second)}: two values at {point_text(points[starts[worst]])}, "
            f"{values[first]:.9g} and {values[second]:.9g}. Keep one, or their mean. If the file holds several times "
            "or layers, save just one."
        )
    return points[starts], low + (high - low) / 2


def _snapped(column: np.ndarray) -> np.ndarray:
    levels, inverse = np.unique(column, return_inverse=True)
    is_new = np.append(True, np.diff(levels) > _SAME_PLACE * np.abs(levels).max())
    return levels[is_new][np.cumsum(is_new) - 1][inverse]


def scale_to_mesh(ends: np.ndarray, box: np.ndarray) -> float | None:
    """The factor between two units of length that would put data with these ends onto the mesh."""
    for factor in (1e-9, 1e-6, 1e-3, 1e-2, 1e2, 1e3, 1e6, 1e9):
        if np.all(np.abs(ends * factor - box) <= (box[1] - box[0]) / 4):
            return factor
    return None


def require_same_unit(request: Request, ends: np.ndarray, unit: str, inside: int) -> None:
    """Data in millimetres also cover a mesh in metres, with one corner. `inside` of their points lie in its box."""
    factor = scale_to_mesh(ends, request.box)
    if "scale" in request.keys or factor is None or factor > 1:
        return
    if inside <= 2**request.dimension or LENGTHS.get(unit) == factor:
        raise InputError(
            f"its points span {point_text(ends[0])} to {point_text(ends[1])}, about {1 / factor:g} times the mesh. "
            f"Beside the file name, add scale = {factor:g} if they are in another unit, or scale = 1 if they are not."
        )
