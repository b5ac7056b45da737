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
# With a model in doubt, the last of the misfit is its error: a step within the first factor of it fits well enough.
# About so many such steps are kept, at a vector each.
_NEARLY, _KEPT = 1.2, 4
# The readings that a field is taken to hold, if their number is not known.
_READINGS = 1000


class Guard:
    """It keeps the best step so far for two limits: `allowed` for a sound model, and `cautious` for one in doubt."""

    def __init__(self, step: Iterate, seed: int) -> None:
        self._freedom = Freedom(step, seed, bounded=False)
        self._count = step.model.observation.readings or _READINGS
        self.allowed, self._early = step, [step]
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
                self._keep(best)
        if step.gamma <= _ALLOWED * state["least_at"]:
            self.allowed = best
            if best.k == step.k:
                state.update(allowed_share=share, allowed_whole_share=state["share"])
        is_later = best.gamma > state["least_at"]
        if best.k == step.k or not is_later:
            state["excess"] = self._count * (evidence - state["least"]) if is_later else 0.0
        state.update(gamma=step.gamma, product=product)

    @property
    def cautious(self) -> Iterate:
        """The first step that fits nearly as well as the last one that both measures accept."""
        return self._early[0]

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
        early = [step.snapshot() for step in self._early]
        steps = {"allowed": self.allowed.snapshot(), "early": early}
        return {"state": self._state, "freedom": self._freedom.snapshot(), **steps}

    def restore(self, iteration: Iteration, snapshot: Snapshot) -> None:
        self._state = snapshot["state"]
        self._freedom.restore(snapshot["freedom"])
        self.allowed = iteration.step_from(snapshot["allowed"])
        self._early = [iteration.step_from(step) for step in snapshot["early"]]

    def _keep(self, best: Iterate) -> None:
        """Of the steps that may yet turn out to fit nearly as well, it keeps a few."""
        if best.k > self._early[-1].k:
            is_close = len(self._early) > 1 and self._early[-2].misfit < _NEARLY ** (1 / _KEPT) * self._early[-1].misfit
            earlier = self._early[: -1 if is_close else None]
            self._early = [step for step in earlier if step.k and step.misfit <= _NEARLY * best.misfit] + [best.lean()]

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
