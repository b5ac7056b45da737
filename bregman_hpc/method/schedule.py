"""The sequence α_k, and the a priori stopping index k(δ) that follows from it."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Literal

from bregman_hpc.errors import InputError

DEFAULT_STEPS = 750
OPEN_ENDED_STEPS = 20000  # for rules that may never fire
DEFAULT_TOLERANCE = 1e-7
LONGEST_RUN = 1_000_000
SOLVERS = ("newton", "gradient")

Schedule = Callable[[int], float]
Alpha = float | Sequence[float] | Schedule
Kappa = float | Literal["source"]


def require(name: str, value: float, *, zero: bool = False) -> float:
    """`value`, if it is finite and positive, or zero where that is allowed."""
    if not (isinstance(value, Real) and math.isfinite(value) and (value > 0 or (zero and value == 0))):
        raise InputError(f"{name} must be a finite number {'>=' if zero else '>'} 0, not {value!r}.")
    return float(value)


def geometric(alpha: float, decay: float = 1.0, minimum: float = 0.0) -> Schedule:
    """α_k = max(alpha · decay^(k−1), minimum)."""
    require("alpha", alpha), require("decay", decay), require("minimum", minimum, zero=True)
    return lambda k: max(alpha * decay ** (k - 1), minimum)


def as_schedule(alpha: Alpha) -> Schedule:
    """k ↦ α_k for k ≥ 1, from a constant, a function, or a sequence whose last entry repeats."""
    if callable(alpha):
        return lambda k: require(f"alpha at step {k}", alpha(k))
    values = [require("alpha", value) for value in (alpha if hasattr(alpha, "__iter__") else [alpha])]
    if not values:
        raise InputError("alpha is an empty sequence.")
    return lambda k: values[min(k, len(values)) - 1]


def stopping_index(delta: float, tau: float, kappa: Kappa = 1.0, alpha: Alpha = 1.0) -> int | None:
    """k(δ): the last k up to which the noise error e^n stays below τ times the regularisation error e^r.

    None if δ = 0, or if k(δ) is above a million.
    """
    require("tau", tau)
    exponent = None if kappa == "source" else require("kappa", kappa)
    if require("delta", delta, zero=True) == 0:
        return None
    schedule = as_schedule(alpha)
    gamma, noise, regularisation = 0.0, 0.0, 1.0
    for k in range(1, LONGEST_RUN + 2):
        step = 1 / schedule(k)
        noise += (delta * step) * (delta * step) + (delta * gamma) * (delta * gamma)
        gamma += step
        if exponent is not None:
            regularisation += step * math.exp(min(-exponent * math.log(gamma), 700))
        if noise > tau * regularisation:
            return k - 1
    return None
