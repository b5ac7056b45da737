"""The load of a known source or flux, which a sweep in time asks for at every step."""

import math
from numbers import Real

import numpy as np

from bregman_hpc.fields.evaluation import Field, linear_part, named
from bregman_hpc.fields.timed import at_time, depends_on_time
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.vectors import add_to


class KnownLoad:
    """If it `is_repeated`, a field whose shape stays the same is integrated once. `name` is its argument's."""

    def __init__(self, name: str, domain: Domain, patch: Patch, field: Field, is_repeated: bool) -> None:
        self._name, self._domain, self._patch, self._field = name, domain, patch, field
        self._is_timed, self._is_repeated = depends_on_time(field), is_repeated
        self._shape: np.ndarray | None = None

    def add_to(self, load: np.ndarray, t: float) -> None:
        field = at_time(self._field, t) if self._is_timed else self._field
        if isinstance(field, Real) and math.isfinite(field):
            if field:
                add_to(load, [float(field)], [self._once(1.0)])
        else:
            load += self._of(field) if self._is_timed else self._once(field)

    def _once(self, field: Field) -> np.ndarray:
        shape = self._of(field) if self._shape is None else self._shape
        self._shape = shape if self._is_repeated else None
        return shape

    def _of(self, field: Field) -> np.ndarray:
        default = None if self._patch.is_boundary else 0.0  # a table of sources may leave parts out
        with named(self._name):
            return self._patch.load(linear_part(self._domain, self._patch, field, default).values)
