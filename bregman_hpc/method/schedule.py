"""The sequence α_k, and the a priori stopping index k(δ) that follows from it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, TypeAlias, cast

from bregman_hpc.errors import InputError

DEFAULT_STEPS = 750
OPEN_ENDED_STEPS = 20000  # for rules that may never fire
DEFAULT_TOLERANCE = 1e-7
LONGEST_RUN = 1_000_000
SOLVERS = ("newton", "gradient", "plain")
AUTO, AUTO_DECAY = "auto", 0.5
# Without a minimum, an automatic α falls to this share of ‖S‖², where double precision has long ended.
_AUTO_RANGE = 1e-14

Schedule = Callable[[int], float]
Alpha: TypeAlias = "float | Sequence[float] | Schedule | Automatic | Literal['auto']"
Kappa = float | Literal["source"]


def require(name: str, value: Any, *, zero: bool = False) -> float:
    """`value`, if it is finite and positive, or zero where that is allowed."""
    if not (isinstance(value, Real) and math.isfinite(value) and (float(value) > 0 or (zero and value == 0))):
        raise InputError(f"{name} must be a finite number {'>=' if zero else '>'} 0, not {value!r}.")
    return float(value)


@dataclass(frozen=True)
class Automatic:
    """α_1 = ‖S‖², which is the one scale that α has, and then shrinking."""

    decay: float = AUTO_DECAY
    minimum: float = 0.0

    def starting_at(self, norm_squared: float) -> Schedule:
        first = norm_squared or 1.0  # if S = 0, every α gives the same result
        return as_schedule(geometric(first, self.decay, self.minimum or first * _AUTO_RANGE))


def geometric(alpha: float | Literal["auto"], decay: float = 1.0, minimum: float = 0.0) -> Schedule | Automatic:
    """The schedule α_k = max(alpha · decay^(k−1), minimum).

    Args:
        alpha: α₁, or "auto" for ‖S‖².
        decay: The factor from one step to the next.
        minimum: The least α.
    """
    require("decay", decay)
    require("minimum", minimum, zero=True)
    if isinstance(alpha, str) and alpha == AUTO:
        return Automatic(decay, minimum)
    first = require("alpha", alpha)
    return lambda k: max(first * decay ** (k - 1), minimum)


def is_automatic(alpha: Alpha) -> bool:
    return isinstance(alpha, Automatic) or (isinstance(alpha, str) and alpha == AUTO)


def as_schedule(alpha: Alpha, norm_squared: Callable[[], float] | None = None) -> Schedule:
    """k ↦ α_k for k ≥ 1, from a constant, a function, a sequence whose last entry repeats, or "auto"."""
    if is_automatic(alpha):
        if norm_squared is None:
            raise InputError('alpha = "auto" depends on the problem. Give the numbers, or use the APriori rule.')
        automatic = alpha if isinstance(alpha, Automatic) else Automatic()
        return lambda k: automatic.starting_at(norm_squared())(k)
    if callable(alpha):
        return lambda k: require(f"alpha at step {k}", alpha(k))
    is_sequence = isinstance(alpha, Iterable) and not isinstance(alpha, str)
    values = [require("alpha", value) for value in (cast(Iterable, alpha) if is_sequence else [alpha])]
    if not values:
        raise InputError("alpha is an empty sequence.")
    return lambda k: values[min(k, len(values)) - 1]


def stopping_index(delta: float, tau: float, kappa: Kappa = 1.0, alpha: Alpha = 1.0) -> int | None:
    """k(δ): the last k up to which the noise error e^n stays below τ times the regularisation error e^r.

    Args:
        delta: The norm of the noise.
        tau: The rule's constant. A larger one stops later.
        kappa: The exponent of the active-set condition, or "source" for the source condition.
        alpha: A number, a sequence whose last entry repeats, or a function of k.

    Returns:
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
