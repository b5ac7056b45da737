"""What a finished run says about its own answer, beyond what its rule does."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bregman_hpc.api.step import Step
from bregman_hpc.errors import ConvergenceError, InputError
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.method.schedule import DEFAULT_STEPS
from bregman_hpc.parallel import on_root
from bregman_hpc.runs.files import read_record, write_record
from bregman_hpc.runs.folder import RunFolder
from bregman_hpc.runs.patience import exists
from bregman_hpc.trust.choice import Choice
from bregman_hpc.trust.resolution import Resolution
from bregman_hpc.trust.spots import spot_doubts

# A control is far from converged while it moves by this share of itself as γ grows e times.
_UNSETTLED = 0.02
_ATTEMPTS = 2


def verdict(
    folder: RunFolder, step: Step, spec: Spec, choice: Choice | None, delta: float, pause: Callable[[], object]
) -> dict[str, Any]:
    """Entries of the summary. `delta` is the noise, known or estimated, and 0 if there is none."""
    model, choice = step.model, choice or Choice(step.model.penalty.smoothness)
    doubts, errors = [*choice.doubts, *_unsettled(step, spec)], dict[str, float]()
    if delta and step.k and model.observation.readings:
        errors, said = _discretisation(folder, step, delta, pause)
        doubts = said + doubts + spot_doubts(model, step.point.y - model.data)
    if model.stabilisation and model.stabilisation.is_doubtful:
        doubts.insert(0, model.stabilisation.remark)
    found = {"smoothness": choice.smoothness, "parameters": choice.parameters, "discretisation": errors}
    return found | {"dropped": list(choice.dropped), "suspects": list(choice.suspects), "doubts": doubts}


def _discretisation(
    folder: RunFolder, step: Step, delta: float, pause: Callable[[], object]
) -> tuple[dict[str, float], list[str]]:
    """A check that fails, or that job after job does not get through, must not keep the run from finishing."""
    model, path = step.model, folder.path / "checking.json"

    def count_attempt() -> int:
        attempt = read_record(path)["attempt"] + 1 if exists(path) else 1
        write_record(path, {"attempt": attempt})
        return int(attempt)

    errors, cause = dict[str, float](), "two jobs ran out of time or memory on it"
    doubts = None
    if on_root(model.domain.comm, count_attempt) <= _ATTEMPTS:
        try:
            y = step.point.y + model.forward.offset
            resolution = Resolution(step.problem.recipe, model, step.control.pieces, y, delta, pause)
            errors, doubts = resolution.errors, resolution.doubts()
        except (ConvergenceError, InputError) as error:
            cause = str(error).rstrip(".")
    on_root(model.domain.comm, path.unlink)
    unchecked = f"The mesh and the time steps were not checked: {cause}. Compare with a run at a higher mesh.refine."
    return errors, [unchecked] if doubts is None else doubts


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
