"""A field that is interpolated from readings."""

from collections.abc import Callable

import numpy as np

_CHUNK = 32768

# For points (n, d): places in an array of values, and their weights, both (n, k).
Locate = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Measured:
    """A function of points that is rough everywhere, so that no finer quadrature is spent on it.

    It holds some of a file's `count` readings: their `values`, and their `numbers` in the whole. It does not
    communicate.
    """

    def __init__(self, locate: Locate, values: np.ndarray, numbers: np.ndarray, count: int) -> None:
        self._locate, self._values, self._numbers = locate, values, numbers
        self.count = count

    def __call__(self, points: np.ndarray) -> np.ndarray:
        result = np.empty(len(points))
        for start in range(0, len(points), _CHUNK):
            places, weights = self._locate(points[start : start + _CHUNK])
            values = self._values[places]
            # As differences, so that a constant stays exactly that.
            result[start : start + _CHUNK] = values[:, 0] + ((values - values[:, :1]) * weights).sum(axis=1)
        return result

    def stencil(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the readings that make up the value at each point, and their weights."""
        places, weights = self._locate(points)
        return self._numbers[places].astype(np.int64), weights
