"""The rule, α and the number of steps, where a problem file leaves them open."""

from collections.abc import Callable
from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.method.schedule import AUTO, AUTO_DECAY, DEFAULT_STEPS, DEFAULT_TOLERANCE, OPEN_ENDED_STEPS

# The value of `section.key`, or None.
Given = Callable[[str], Any]

# Without `alpha_min`, a given α falls to this fraction of its first value.
_ALPHA_RANGE = 1e-8
# The rules that choose the step which predicts best.
PREDICTING = ("risk", "gcv", AUTO)
# What a run or a study goes on with, if it began before these keys had other defaults.
EARLIER = {"stop.guard": False, "control.smoothness": 0.0, "mesh.axisymmetric": False, "iteration.coarse_first": False}


def of(name: str, given: Given, has_sensors: bool, may_smooth: bool) -> dict[str, Any]:
    """The values that settle the iteration, by their keys."""
    rule = _rule(name, given, has_sensors)
    alpha: Any = given("iteration.alpha") or (1.0 if rule in ("none", "a-priori") else AUTO)
    is_open_ended = rule != "none" and not (rule == "a-priori" and alpha != AUTO and given("noise.delta"))
    is_left_to_data = has_sensors and rule in PREDICTING and alpha == AUTO and given("iteration.steps") is None
    defaults = {
        "noise.delta": 0.0,
        "noise.add": False,
        "noise.seed": 0,
        "iteration.alpha": alpha,
        "iteration.alpha_decay": AUTO_DECAY if alpha == AUTO or rule == "converged" else 1.0,
        "iteration.alpha_min": 0.0 if alpha == AUTO else alpha * _ALPHA_RANGE ** (2 if rule == "converged" else 1),
        "iteration.solver": "newton",
        "iteration.tolerance": DEFAULT_TOLERANCE,
        "iteration.steps": OPEN_ENDED_STEPS if is_open_ended else DEFAULT_STEPS if rule == "none" else None,
        "iteration.coarse_first": True if is_left_to_data else None,
        "stop.kappa": 1.0 if rule == "a-priori" else None,
        "stop.factor": 1.1 if rule == "discrepancy" else None,
        "stop.guard": True if rule in PREDICTING else None,
        "control.smoothness": AUTO if rule in PREDICTING and may_smooth else None,
    }
    if rule == "a-priori" and given("stop.tau") is None:
        raise InputError(f"{name}: the a priori rule needs tau. Give --tau, or use --rule balance.")
    return {key: value for key, value in defaults.items() if given(key) is None} | {"stop.rule": rule}


def _rule(name: str, given: Given, has_sensors: bool) -> str:
    rule, alpha, has_steps = given("stop.rule"), given("iteration.alpha"), given("iteration.steps") is not None
    has_level = bool(given("noise.delta") or given("noise.sigma"))
    if rule in ("none", "converged", "gcv") or (rule and has_sensors):
        return rule
    if not (has_level or has_sensors):
        if rule == "risk":
            raise InputError(f"{name}: the risk rule needs noise.sigma or --delta. Without them, use --rule gcv.")
        return "converged" if alpha == AUTO and not has_steps else "none"
    if rule not in (None, AUTO):
        return rule
    if given("stop.tau") is not None or given("stop.kappa") is not None:
        return "a-priori"
    if has_level:
        return "risk" if has_sensors or given("noise.sigma") else "balance"
    return "none" if has_steps and alpha not in (None, AUTO) else AUTO
