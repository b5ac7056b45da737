"""(I + S*S χ/α) q = v, where χ is the inactive set, by the cheapest means that the forward map offers."""

from functools import cached_property

import numpy as np

from bregman_hpc.interfaces import Mass, Model, Preconditioner
from bregman_hpc.method.reduced_system import LOOSEST_PRODUCT, PRODUCT_SHARE, Direction, ReducedSystem, Task
from bregman_hpc.method.scales import Scales
from bregman_hpc.method.subproblem import EXACT

# Before any solve has been counted: the ‖S‖²/α, times the inactive share, above which a preconditioner pays.
PRECONDITION_ABOVE = 300
# Its first use costs about this many multigrid cycles more than the later ones.
_SET_UP_CYCLES = 20
# ‖S χ‖² is at most about this many times ‖S‖² and the inactive share, where the set lies at the most sensitive place.
_GATHERING = 4


class Linearised:
    def __init__(self, model: Model, scales: Scales) -> None:
        self._model, self._scales = model, scales
        self._above: float = PRECONDITION_ABOVE
        self._wasted = 0.0
        self._prepared: tuple[Mass, float] | None = None

    @cached_property
    def _system(self) -> ReducedSystem:
        return ReducedSystem(self._model)

    @cached_property
    def _preconditioner(self) -> Preconditioner | None:
        return self._model.preconditioner()

    def solve(self, mass: Mass, alpha: float, v: np.ndarray, rtol: float) -> Direction:
        forward = self._model.forward
        if spectrum := forward.spectrum(mass):
            return self._dual(*spectrum, mass, alpha, v)
        stiffness = self._scales.norm_squared / alpha
        hardness = stiffness * mass.share()
        preconditioner = self._preconditioner if hardness > self._above else None
        if preconditioner and self._prepared != (mass, alpha):
            preconditioner.update(mass, alpha)
            self._prepared = mass, alpha
        # A product's error reaches q through S*S χ/α, whose norm shrinks with the inactive set.
        product_rtol = min(
            LOOSEST_PRODUCT, max(PRODUCT_SHARE * rtol / (min(stiffness, _GATHERING * hardness) or 1), EXACT)
        )
        cycles = forward.meter.cycles
        direction = self._system.solve(Task(mass, alpha, rtol, product_rtol, preconditioner), v)
        if not preconditioner and direction.iterations > 1 and self._preconditioner:
            # With the preconditioner, one iteration would have done.
            wasted = (forward.meter.cycles - cycles) * (1 - 1 / direction.iterations)
            self._wasted += max(wasted - self._preconditioner.cost, 0)
            if self._wasted > _SET_UP_CYCLES:
                self._above = min(self._above, hardness / 2)
        return direction

    def _dual(self, values: np.ndarray, vectors: np.ndarray, mass: Mass, alpha: float, v: np.ndarray) -> Direction:
        """q = v − S*w with (α + S χ S*) w = S χ v, which has as many unknowns as there are readings."""
        forward = self._model.forward
        w = vectors @ (forward.apply(mass @ v, None, 0) @ vectors / (alpha + values))
        q = v - forward.adjoint(w, None, 0)
        return Direction(q, alpha * w, self._model.penalty.space.dot(mass @ q, q), 0.0, 0)
