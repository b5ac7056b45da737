"""The noise, the iteration and the rule that a run's settings describe."""

from bregman_hpc.api.bregman import Steps
from bregman_hpc.api.problem import Problem, with_model
from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.method.rules.a_priori import APriori
from bregman_hpc.method.rules.balance import Balance
from bregman_hpc.method.rules.base import Builtin
from bregman_hpc.method.rules.converged import Converged
from bregman_hpc.method.rules.discrepancy import Discrepancy
from bregman_hpc.method.rules.prediction import GCV, Risk
from bregman_hpc.method.schedule import AUTO


def noise_norm(problem: Problem, spec: Spec) -> float:
    """δ, as it is given or as it follows from σ. It is 0 if neither is known."""
    observation = problem.model.observation
    if spec["noise.delta"]:
        return spec["noise.delta"]
    if observation.known_noise or not spec["noise.sigma"]:
        return observation.known_noise
    return spec["noise.sigma"] * observation.noise_per_sigma


def noisy(problem: Problem, spec: Spec) -> Problem:
    delta, seed = noise_norm(problem, spec) if spec["noise.add"] else 0, spec["noise.seed"]
    if not delta:
        return problem
    if spec["noise.delta"]:
        return problem.with_noise(delta, seed)
    return with_model(problem, problem.model.shifted(delta * problem.model.noise(seed, 0)))


def iteration_for(problem: Problem, spec: Spec) -> Steps:
    return Steps(problem, spec.schedule(), solver=spec["iteration.solver"], tolerance=spec["iteration.tolerance"])


def rule_name(problem: Problem, spec: Spec) -> str:
    name, delta = spec["stop.rule"], noise_norm(problem, spec)
    if name == AUTO:
        return "risk" if delta else "gcv"
    if not delta and name not in ("none", "converged", "gcv"):
        raise InputError(
            f"{spec.name}: the {name} rule needs the noise level. Give noise.sigma, a column sigma or --delta, "
            "or use --rule gcv."
        )
    return name


def rule_for(problem: Problem, spec: Spec) -> Builtin | None:
    delta, seed = noise_norm(problem, spec), spec["noise.seed"]
    match rule_name(problem, spec):
        case "a-priori":
            return APriori(delta, spec["stop.tau"], spec["stop.kappa"], spec.schedule())
        case "balance":
            return Balance(delta, seed)
        case "discrepancy":
            return Discrepancy(delta, spec["stop.factor"])
        case "converged":
            return Converged()
        case "risk" | "gcv" as name:
            rule = Risk(delta, seed) if name == "risk" else GCV(seed)
            rule.is_guarded = bool(spec["stop.guard"])
            return rule
    return None
