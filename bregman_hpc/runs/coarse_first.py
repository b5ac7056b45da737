"""A run that lets its rule decide on a coarse level, and takes only the chosen step on the user's mesh."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from bregman_hpc.api.bregman import Steps
from bregman_hpc.api.problem import Problem, with_model
from bregman_hpc.errors import ConvergenceError
from bregman_hpc.inputs.spec.defaults import PREDICTING
from bregman_hpc.method.iterate import Iterate
from bregman_hpc.method.rehearsal import Rehearsal
from bregman_hpc.method.rules.decided import Decided
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.runs.console import Console
from bregman_hpc.runs.folder import Plan
from bregman_hpc.runs.history import Row, row_of
from bregman_hpc.runs.settings import iteration_for, rule_for


class Outcome(NamedTuple):
    iteration: Steps  # at the chosen step
    rule: Decided
    rows: list[Row]


def may_start_coarse(plan: Plan, model: Discretisation) -> bool:
    """Only readings at sensors are the same on every level. In time, their table costs fewer sweeps than one step."""
    is_asked = plan.spec["iteration.coarse_first"] and plan.spec["stop.rule"] in PREDICTING
    is_plain = not plan.past_rule and not plan.keep and plan.spec["iteration.solver"] == "newton"
    return bool(is_asked and is_plain and model.observation.patch is None and model.time is None)


def coarse_first(
    problem: Problem, coarse: Discretisation, plan: Plan, console: Console, poll: Callable[[], object]
) -> Outcome | None:
    """None if the coarse level does not stand in for the mesh. `poll` is called on all ranks, and may raise."""
    model = replace(problem.model, forward=problem.model.forward.untabulated).with_coarse(coarse)
    iteration, rule = iteration_for(with_model(problem, model), plan.spec), rule_for(problem, plan.spec)
    assert rule
    rows: list[Row] = []
    meter, level = model.forward.meter, _halvings(model, coarse)
    start, solves, cycles = time.perf_counter(), meter.solves, meter.cycles

    def seen(step: Iterate) -> None:
        rows.append(row_of(step, level, 0, 0, step.seconds))
        console.progress(rows[-1], plan.last_step(), f"on the coarse level; {rule.nearness()}")
        poll()

    with model.pausing(poll):
        try:
            rehearsal = Rehearsal(iteration)
            reason, chosen = rehearsal.decide(rule, plan.last_step(), seen)
            if reason == "steps" or not chosen.k or not rehearsal.repeat(chosen):
                return None
        except ConvergenceError:
            return None
    earlier = rows[: chosen.k - 1]
    seconds = time.perf_counter() - start - sum(row["seconds"] for row in earlier)
    last = row_of(iteration.step, 0, meter.solves - solves, meter.cycles - cycles, seconds)
    return Outcome(iteration, Decided(chosen.k, reason, rule.doubts, rule.findings()), [*earlier, last])


def _halvings(fine: Discretisation, coarse: Discretisation) -> int:
    many, few = (fine.domain.comm.allreduce(len(model.domain.cells)) for model in (fine, coarse))
    return round(math.log2(many / few) / fine.domain.dimension)
