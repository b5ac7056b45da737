"""The whole iteration on a coarser model, and then its chosen step alone on the fine one.

λ_k = S* w_k, where w_k = Σ (z − y_j)/α_j lives among the data. So a step moves to another mesh with one product.
"""

from collections.abc import Callable

import numpy as np

from bregman_hpc.method.iterate import Iterate
from bregman_hpc.method.iteration import Iteration
from bregman_hpc.method.rules.base import Builtin, Stop, watched
from bregman_hpc.method.subproblem import EXACT

_TOLERANCE = 1e-5
# The two models agree if their fitted readings differ by less than this share of the misfit.
_AGREEMENT = 0.05


class Rehearsal:
    """`fine` is at step 0, and its model has a coarser version with the same readings."""

    def __init__(self, fine: Iteration) -> None:
        self._fine, self._model = fine, fine.model.coarse
        # For each step so far, its γ and y.
        self._path: list[tuple[float, np.ndarray]] = []

    def decide(self, rule: Builtin, steps: int, seen: Callable[[Iterate], object]) -> Stop:
        """The rule's choice among at most so many coarse steps. Each is shown to `seen` after the rule."""
        rough: Iteration[Iterate] = Iteration(self._model, self._fine.alpha, tolerance=_TOLERANCE)
        _ = self._fine.scales.norm_squared  # the coarser model's, from which α follows
        rough.scales.restore(self._fine.scales.snapshot())

        def note(step: Iterate) -> None:
            self._path.append((step.gamma, step.point.y))
            seen(step)

        return watched(rough, rule, steps, note)

    def repeat(self, chosen: Iterate) -> bool:
        """Take that step on the fine model. Returns whether the two agree, so that the decision holds there too."""
        fine, model, k = self._fine, self._fine.model, chosen.k
        gamma, w = 0.0, np.zeros_like(model.data)
        for later, y in self._path[: k - 1]:
            gamma, w = later, w + (later - gamma) * (model.data - y)

        def pulled(residual: np.ndarray) -> np.ndarray:
            return model.forward.adjoint(model.observation.weigh(residual), None, EXACT)

        y = self._path[k - 1][1]
        fine.scales.note(chosen.prox.compare(chosen.q, chosen.q))
        fine.step = fine.make_step(k - 1, chosen.alpha, gamma, pulled(w), None)
        step = fine.advance(chosen.alpha, guess=(y, pulled(y - model.data)))
        moved = model.observation.norm(step.point.y - y)
        return moved <= _AGREEMENT * step.misfit
