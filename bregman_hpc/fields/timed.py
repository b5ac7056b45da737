"""Fields that depend on t."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.fields.evaluation import Field

_NAMES = ("t", "time")
_NOWHERE = np.empty((1, 0))


class Timed:
    """A function of points and t that also takes a time for each point, which spares a loop over the times.

    One that `is_uniform` does not look at its points, and so is a number at each time.
    """

    def __init__(self, function: Callable[[np.ndarray, Any], Any], is_uniform: bool = False) -> None:
        self._function, self.is_uniform = function, is_uniform

    def __call__(self, points: np.ndarray, t: Any) -> np.ndarray:
        return np.broadcast_to(self._function(points, t), len(points))

    def number_at(self, t: float) -> float | None:
        """None unless it is one finite number everywhere."""
        value = np.asarray(self._function(_NOWHERE, t), dtype=float).item() if self.is_uniform else math.nan
        return value if math.isfinite(value) else None


def depends_on_time(field: Field) -> bool:
    """A plain function does if its second parameter is called t or time, and has no default."""
    if isinstance(field, Mapping):
        return any(map(depends_on_time, field.values()))
    if isinstance(field, list | tuple):
        return any(map(depends_on_time, field))
    return isinstance(field, Timed) or _takes_time(field, 1)


def is_of_time_alone(field: Field) -> bool:
    """Whether it is a function whose first parameter is called t or time."""
    return _takes_time(field, 0)


def at_time(field: Field, t: float) -> Field:
    if isinstance(field, Real):
        return field
    if isinstance(field, Mapping):
        return {part: at_time(entry, t) for part, entry in field.items()}
    if isinstance(field, Timed) and (value := field.number_at(t)) is not None:
        return value
    return (lambda points: field(points, t)) if depends_on_time(field) else field


def over_time(field: Field, times: np.ndarray) -> np.ndarray:
    """The values of a number, a function of t, or a field in t that does not look at its points."""
    if isinstance(field, Real):
        return np.full(len(times), float(field))
    if isinstance(field, Timed):
        return field(np.empty((len(times), 0)), times)
    if not depends_on_time(field):
        return np.array([field(t) for t in times.tolist()], dtype=float)
    try:
        return np.array([field(_NOWHERE, t) for t in times.tolist()], dtype=float).reshape(len(times))
    except (IndexError, ValueError) as error:
        raise InputError(f"must depend on t alone, but fails without coordinates: {error}.") from None


def _takes_time(field: Field, place: int) -> bool:
    if not (inspect.isfunction(field) or inspect.ismethod(field) or isinstance(field, partial)):
        return False
    try:
        parameter = list(inspect.signature(field).parameters.values())[place]
    except (IndexError, ValueError):  # too few parameters, or a compiled function
        return False
    return parameter.name in _NAMES and parameter.default is parameter.empty
