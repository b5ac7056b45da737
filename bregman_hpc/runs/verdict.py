"""What a finished run says about its own answer, beyond what its rule does."""

import math
from typing import Any

import numpy as np

from bregman_hpc.api.step import Step
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.method.schedule import DEFAULT_STEPS
from bregman_hpc.trust.choice import Choice
from bregman_hpc.trust.resolution import Resolution
from bregman_hpc.trust.spots import spot_doubts

# A control is far from converged while it moves by this share of itself as γ grows e times.
_UNSETTLED = 0.02


def verdict(step: Step, spec: Spec, choice: Choice | None, delta: float) -> dict[str, Any]:
    """Entries of the summary. `delta` is the noise, known or estimated, and 0 if there is none."""
    model, choice = step.model, choice or Choice(step.model.penalty.smoothness)
    doubts, errors = [*choice.doubts, *_unsettled(step, spec)], {}
    if delta and step.k and model.observation.readings:
        y = step.point.y + model.forward.offset
        resolution = Resolution(step.problem.recipe, model, step.control.pieces, y, delta)
        doubts, errors = resolution.doubts() + doubts + spot_doubts(model, step.point.y - model.data), resolution.errors
    if model.stabilisation and model.stabilisation.is_doubtful:
        doubts.insert(0, model.stabilisation.remark)
    found = {"smoothness": choice.smoothness, "parameters": choice.parameters, "discretisation": errors}
    return found | {"dropped": list(choice.dropped), "suspects": list(choice.suspects), "doubts": doubts}


def predictions(step: Step, choice: Choice | None) -> dict[str, np.ndarray]:
    """The further column of sensors.csv."""
    if not (choice and choice.predicted):
        return {}
    return {"predicted": step.model.observation.columns(step.model.target, np.array(choice.predicted))["fitted"]}


def _unsettled(step: Step, spec: Spec) -> list[str]:
    """For exact data with no setting, which take the paper's steps at α = 1."""
    settings = [spec[key] for key in ("stop.rule", "stop.tau", "iteration.alpha", "iteration.alpha_decay")]
    if settings != ["none", None, 1, 1] or step.k != DEFAULT_STEPS:
        return []
    last = step.prox.compare(step.q + step.point.p / step.alpha, step.q)
    if (speed := last.distance * step.gamma * step.alpha / (last.size or math.inf)) <= _UNSETTLED:
        return []
    return [
        f"The control is far from converged: twice the steps would still move it by about {min(0.7 * speed, 1):.0%}. "
        "With exact data, use --alpha auto, which goes on until it no longer changes."
    ]
