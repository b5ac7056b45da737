"""The iteration and the rule that a run's settings describe."""

from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.method.balance import Balance
from bregman_hpc.method.discrepancy import Discrepancy
from bregman_hpc.method.iteration import Bregman
from bregman_hpc.method.rules import APriori, Rule
from bregman_hpc.model.problem import Problem


def noisy(problem: Problem, spec: Spec) -> Problem:
    added = spec["noise.add"] and spec["noise.delta"]
    return problem.with_noise(spec["noise.delta"], spec["noise.seed"]) if added else problem


def iteration_for(problem: Problem, spec: Spec) -> Bregman:
    return Bregman(problem, spec.schedule(), solver=spec["iteration.solver"], tolerance=spec["iteration.tolerance"])


def rule_for(spec: Spec) -> Rule | None:
    match spec["stop.rule"]:
        case "a-priori":
            return APriori(spec["noise.delta"], spec["stop.tau"], spec["stop.kappa"], spec.schedule())
        case "balance":
            return Balance(spec["noise.delta"], spec["noise.seed"])
        case "discrepancy":
            return Discrepancy(spec["noise.delta"], spec["stop.factor"])
    return None
