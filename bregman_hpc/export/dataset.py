"""Named arrays over named dimensions: what every format is written from."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: np.ndarray
    meaning: str
    unit: str = ""


@dataclass(frozen=True)
class Dataset:
    """The dimensions are "t" if there are several times, and then "point" or a grid's axes, from z to x.

    `fields` are NaN where a point is not `inside` the mesh. `names` are those of the points, if they have some.
    """

    sizes: dict[str, int]
    inside: np.ndarray
    coordinates: dict[str, Variable]
    fields: dict[str, Variable]
    title: str
    names: list[str] | None = None

    def spread_out(self, variable: Variable) -> np.ndarray:
        """Repeated along the dimensions that it lacks."""
        shape = [size if name in variable.dimensions else 1 for name, size in self.sizes.items()]
        return np.broadcast_to(variable.values.reshape(shape), tuple(self.sizes.values()))
