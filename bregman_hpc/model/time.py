"""The time steps of a problem, and the weights of their schemes."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from scipy import sparse

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.fields.evaluation import Field

# ∂y/∂t at step n is (a y_n − b y_{n−1} − c y_{n−2})/Δt, with these a, b and c.
Weights = tuple[float, float, float]
_SCHEMES = {"backward-euler": (1.0, 1.0, 0.0), "bdf2": (1.5, 2.0, -0.5)}


@dataclass(frozen=True)
class Time:
    """The time steps of a Problem.

    Args:
        end: The last time. The first is 0.
        steps: The number of equal steps.
        initial: The state at t = 0, a field.
        scheme: "backward-euler", or "bdf2" for second order.
        save_every: ParaView's files also hold the state at t = 0, after every so many steps, and at the end.
    """

    end: float
    steps: int
    initial: Field = 0.0
    scheme: str = "backward-euler"
    save_every: int | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.end, Real) and 0 < self.end < math.inf):
            raise InputError(f"time: end must be a finite number > 0, not {self.end!r}.")
        for name, count in (("steps", self.steps), ("save_every", 1 if self.save_every is None else self.save_every)):
            if not (isinstance(count, Integral) and count >= 1):
                raise InputError(f"time: {name} must be a whole number >= 1, not {count!r}.")
        if self.scheme not in _SCHEMES:
            raise InputError(f"time: scheme cannot be {self.scheme!r}. {suggestion(self.scheme, _SCHEMES)}")


def instants(time: Time) -> np.ndarray:
    return np.linspace(0, time.end, time.steps + 1)


def weights(time: Time, n: int) -> Weights:
    """Of step n. The first has one earlier state, and so is Euler's."""
    return _SCHEMES[time.scheme if n > 1 else "backward-euler"]


def from_means(time: Time, first: int = 1) -> sparse.csr_array:
    """A source's strength at each instant, from its mean over each step. The first step has the weights of `first`.

    This is the scheme's own derivative of the source's integral, so exactly that integral enters the state.
    """
    a, _, c = np.transpose([weights(time, n) for n in range(first, first + time.steps)])
    return sparse.csr_array(sparse.diags([a, np.append(c[1:], 0)], [-1, -2], shape=(time.steps + 1, time.steps)))
