"""Bounds on the control, and a cost of ∫|u|."""

import math
from functools import cached_property

import numpy as np

from bregman_hpc.cutcells.projection import Projection, Reference
from bregman_hpc.errors import InputError, point_text
from bregman_hpc.fields.evaluation import Field, corner_values, linear_part, named
from bregman_hpc.interfaces import Penalty
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model.nodal import NodalSpace
from bregman_hpc.parallel import together, total

# The inactive set is a narrow band while its whole cells are not this many times its cut ones. It has become too thin
# for the mesh when it fills less than the second share of them.
_WIDE, _THIN = 3, 0.06


class Bounds(Penalty):
    """lower ≤ u ≤ upper on a patch."""

    space: NodalSpace

    def __init__(self, space: NodalSpace, patch: Patch, lower: Field, upper: Field, exact: Field) -> None:
        self.space, self.patch, self.measure, domain = space, patch, patch.measure, space.domain
        with named("lower"):
            low = corner_values(domain, patch, lower, -math.inf)
        with named("upper"):
            high = corner_values(domain, patch, upper, math.inf)
        with named("lower"), together(domain.comm):
            _require_ordered(patch, low, high)
        self._projection = Projection(patch, low, high)
        with named("exact_control"):
            self._exact = None if exact is None else Reference.of(patch, linear_part(domain, patch, exact, exact=True))

    def mass(self, x: np.ndarray) -> np.ndarray:
        return self.patch.mass(x)

    def load_norm(self, load: np.ndarray) -> float:
        return math.sqrt(total(self.space.comm, np.einsum("i,i,i", load, load, self._inverse_lumped))[0])

    @cached_property
    def _inverse_lumped(self) -> np.ndarray:
        lumped = self.patch.lumped()
        return np.divide(1, lumped, out=lumped, where=lumped > 0)

    def prox(self, gamma: float) -> Projection:
        return self._projection

    def error(self, q: np.ndarray, gamma: float) -> float | None:
        return None if self._exact is None else self.prox(gamma).error(q, self._exact)

    def resolution(self, q: np.ndarray, change: np.ndarray, gamma: float) -> float:
        """The share of the change, as the lumped mass matrix sees it, that the true one sees too."""
        mass = self.prox(gamma).inactive_mass(q)
        whole, covered, cut = mass.measures()
        if whole <= _WIDE * cut:  # in a narrow band every change is steep, and that is no fault of the mesh
            return float(whole + covered >= _THIN * cut)
        consistent, lumped = total(self.space.comm, (mass @ change) @ change, (mass @ np.ones(len(q))) @ change**2)
        return consistent / lumped if lumped else 1.0


class Sparse(Bounds):
    """The bounds, and weight·∫|u|. Its subgradients add up over the steps, so the threshold grows with γ."""

    def __init__(
        self, space: NodalSpace, patch: Patch, lower: Field, upper: Field, exact: Field, weight: float
    ) -> None:
        super().__init__(space, patch, lower, upper, exact)
        self._weight = weight

    def prox(self, gamma: float) -> Projection:
        return self._projection.with_threshold(self._weight * gamma)


def _require_ordered(patch: Patch, low: np.ndarray, high: np.ndarray) -> None:
    with np.errstate(invalid="ignore"):
        crossed = (low - high > 1e-12 * np.abs(low)) | (low == math.inf) | (high == -math.inf)
    if crossed.any() and len(patch):
        index = np.unravel_index(np.argmax(np.broadcast_to(crossed, patch.corners.shape)), patch.corners.shape)
        values = [np.broadcast_to(bound, patch.corners.shape)[index] for bound in (low, high)]
        place = point_text(patch.vertices.coordinates[patch.corners[index]])
        raise InputError(f"the bounds cross at {place}: lower is {values[0]:g} and upper is {values[1]:g}.")
