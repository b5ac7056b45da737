"""Stopping rules, and the loop that runs the iteration until one fires."""

import math
from collections.abc import Callable
from typing import NamedTuple

from bregman_hpc.errors import InputError
from bregman_hpc.method.iteration import Bregman
from bregman_hpc.method.schedule import DEFAULT_STEPS, OPEN_ENDED_STEPS, Alpha, Kappa, as_schedule, stopping_index
from bregman_hpc.method.step import Snapshot, Step
from bregman_hpc.model.problem import Problem


class Stop(NamedTuple):
    """Why an iteration ended, and the iterate that was chosen, which may be an earlier one."""

    reason: str
    step: Step


Test = Callable[[Step], "bool | Stop | None"]


class Rule:
    """Sees every step from step 0 on, in order, and returns a Stop or None.

    `Rule(test)` wraps a function that returns True or a Stop. `a | b` stops when either does, and `a & b` once both
    have, with the later of their iterates.
    """

    def __init__(self, test: Test) -> None:
        self._test = test

    def __call__(self, step: Step) -> Stop | None:
        verdict = self._test(step)
        if isinstance(verdict, Stop):
            return verdict
        return Stop(getattr(self._test, "__name__", "rule"), step) if verdict else None

    def __or__(self, other: Test) -> "Rule":
        rules = (self, Rule(other))
        return Rule(lambda step: next(filter(None, [rule(step) for rule in rules]), None))

    def __and__(self, other: Test) -> "Rule":
        waiting, stops = [self, Rule(other)], list[Stop]()

        def both(step: Step) -> Stop | None:
            if step.k == 0:
                waiting[:], stops[:] = [self, Rule(other)], []
            for rule in list(waiting):
                if stop := rule(step):
                    waiting.remove(rule)
                    stops.append(stop)
            return None if waiting else max(stops, key=lambda stop: stop.step.k)

        return Rule(both)

    def _snapshot(self) -> Snapshot:
        return {}

    def _restore(self, problem: Problem, snapshot: Snapshot) -> None:
        """Go on from a snapshot. The rule then sees the step at which it was taken once more."""


class APriori(Rule):
    """Pörner's rule. `stop_index` is k(δ), or None if δ = 0 or k(δ) is above a million."""

    def __init__(self, delta: float, tau: float, kappa: Kappa = 1.0, alpha: Alpha = 1.0) -> None:
        self.stop_index = stopping_index(delta, tau, kappa, alpha)
        self._alpha = as_schedule(alpha)

    def __call__(self, step: Step) -> Stop | None:
        if step.k and not math.isclose(step.alpha, self._alpha(step.k)):
            raise InputError(
                f"The a priori rule expects alpha = {self._alpha(step.k):g} at step {step.k}, but the iteration used "
                f"{step.alpha:g}. Give both the same alpha."
            )
        return Stop("a-priori", step) if self.stop_index is not None and step.k >= self.stop_index else None


def solve(iteration: Bregman, rule: Test | None = None, steps: int | None = None) -> Stop:
    """Iterate until the rule fires, or for `steps` steps in all.

    Without `steps`, that is k(δ) for the a priori rule, 20000 for any other, and 750 where no rule can fire.
    """
    if steps is None and isinstance(rule, APriori):
        steps = rule.stop_index if rule.stop_index is not None else DEFAULT_STEPS
    elif steps is None:
        steps = OPEN_ENDED_STEPS if rule else DEFAULT_STEPS
    judge, step = Rule(rule or (lambda step: False)), iteration.step
    while not (stop := judge(step)) and step.k < steps:
        step = next(iteration)
    stop = stop or Stop("steps", step)
    return Stop(stop.reason, stop.step._measured())
