"""A guard for the rules that take the residual for independent noise, against a model that is a little wrong.

Each further step removes a little of a systematic error, and a bounded control then collapses into spikes. Those have
few degrees of freedom, so the risk keeps falling. Two other measures do not follow it:

- the evidence, log(‖r‖² + ‖u‖²/γ) + Σ log(1 + γ μ)/m, over the m eigenvalues μ of S S* without the bounds;
- the corner of the L-curve, which is the first minimum of ‖r‖·‖u‖ after its first maximum.

A real, narrow source is unlikely by the evidence too. But its residual is noise, while that of a wrong model holds
more in the directions that S resolves, which only the bounds keep from being fitted.
"""

import math
from typing import Any

import numpy as np

from bregman_hpc.method.iterate import Iterate, Snapshot
from bregman_hpc.method.iteration import Iteration
from bregman_hpc.method.linearised import Linearised
from bregman_hpc.method.rules.freedom import Freedom

# With a sound model, the best γ is at most this many times that of the best evidence.
_ALLOWED = 4.1
# The model is in doubt if the best step is less likely than the likeliest by this much, in units of χ².
_UNLIKELY = 20.0
# A residual holds more than noise in the directions that S resolves if it is so many standard deviations above that.
_EXCESS = 3.5
# The readings that a field is taken to hold, if their number is not known.
_READINGS = 1000


class Guard:
    """It keeps the best step so far for two limits: `allowed` for a sound model, and `cautious` for one in doubt."""

    def __init__(self, step: Iterate, seed: int) -> None:
        self._freedom = Freedom(step, seed, bounded=False)
        self._count = step.model.observation.readings or _READINGS
        self.allowed = self.cautious = step
        self._state: dict[str, Any] = {"gamma": 0.0, "share": 0.0, "volume": 0.0, "product": 0.0, "phase": "rising"}
        self._state |= {
            "least": 1e300,
            "least_at": 0.0,
            "excess": 0.0,
            "allowed_share": 0.0,
            "allowed_whole_share": 0.0,
        }

    def see(self, step: Iterate, best: Iterate, share: float) -> None:
        """`best` is the step with the best score up to this one, and `share` the part of the noise that this fits."""
        state, size = self._state, step.prox.compare(step.q, step.q).size
        evidence = math.log(step.misfit**2 + size**2 / step.gamma or 1e-300) + self._volume(step)
        product = step.misfit * size
        if state["phase"] == "rising" and product < state["product"] * (1 - 1e-6):
            state["phase"] = "falling"
        elif state["phase"] == "falling" and product >= state["product"]:
            state["phase"] = "past the corner"
        if evidence < state["least"]:
            state.update(least=evidence, least_at=step.gamma)
            if state["phase"] != "past the corner":
                self.cautious = best
        if step.gamma <= _ALLOWED * state["least_at"]:
            self.allowed = best
            if best is step:
                state.update(allowed_share=share, allowed_whole_share=state["share"])
        is_later = best.gamma > state["least_at"]
        if best is step or not is_later:
            state["excess"] = self._count * (evidence - state["least"]) if is_later else 0.0
        state.update(gamma=step.gamma, product=product)

    def objects(self) -> bool:
        """Whether the evidence rules out the best step, and the allowed one leaves more than noise."""
        step, state, count = self.allowed, self._state, self._count
        if state["excess"] <= _UNLIKELY or not step.k:
            return False
        penalty, p = step.model.penalty, step.point.p
        mass = penalty.whole_mass()
        fitted = Linearised(step.model, step.scales).solve(mass, 1 / step.gamma, step.gamma * p, 1e-2).q
        variance = step.misfit**2 / count / max(1 - state["allowed_share"], 1e-9)
        expected = count * max(state["allowed_whole_share"] - state["allowed_share"], 0) + 2
        return bool(penalty.space.dot(mass @ fitted, p) > variance * (expected + _EXCESS * math.sqrt(2 * expected)))

    def has_seen_enough(self, beyond: float) -> bool:
        return self._state["excess"] > _UNLIKELY and self._state["gamma"] >= beyond * self._state["least_at"]

    def snapshot(self) -> Snapshot:
        steps = {"allowed": self.allowed.snapshot(), "cautious": self.cautious.snapshot()}
        return {"state": self._state, "freedom": self._freedom.snapshot(), **steps}

    def restore(self, iteration: Iteration, snapshot: Snapshot) -> None:
        self._state = snapshot["state"]
        self._freedom.restore(snapshot["freedom"])
        self.allowed, self.cautious = (iteration.step_from(snapshot[name]) for name in ("allowed", "cautious"))

    def _volume(self, step: Iterate) -> float:
        """Σ log(1 + γ μ)/m. Without the μ, it is the integral over log γ of the share that an unbounded fit takes."""
        state = self._state
        if (values := self._freedom.eigenvalues) is not None:
            state["share"] = float(np.sum(1 - 1 / (1 + step.gamma * values))) / self._count
            return float(np.log1p(step.gamma * values).sum()) / self._count
        share = self._freedom(step)
        growth = math.log(step.gamma / state["gamma"]) * (share + state["share"]) / 2 if state["gamma"] else share
        state.update(share=share, volume=state["volume"] + growth)
        return float(state["volume"])
