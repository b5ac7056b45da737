"""A field that is interpolated from readings."""

from collections.abc import Callable

import numpy as np


class Measured:
    """A function of points that is rough everywhere, so that no finer quadrature is spent on it."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self.function = function

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.function(points)
