"""A linear cost over a box and one second-order cone, by Mehrotra's interior-point method with Nesterov–Todd scaling.

The matrix is dense, with few rows and many columns, so a step is one small Cholesky factorisation. General conic
solvers take it for sparse.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

_MOST_STEPS = 100
# The share of the way to the boundary that a step goes.
_DAMPING = 0.99
# The duality gap at the end, relative to what the cone's radius is worth, and the gap that is rounding.
_GAP, _ROUNDING = 1e-3, 1e-12


class Problem(NamedTuple):
    """The least cost·x over all x in [0, 1]ⁿ for which s = limit − matrix x has s₀ ≥ ‖(s₁, s₂, …)‖."""

    cost: np.ndarray
    matrix: np.ndarray
    limit: np.ndarray


class _Point(NamedTuple):
    """x and 1 − x, the cone's slack, and the multipliers of these three."""

    gaps: np.ndarray
    slack: np.ndarray
    prices: np.ndarray
    y: np.ndarray

    def moved(self, step: "_Point", length: float) -> "_Point":
        return _Point(*(x + length * dx for x, dx in zip(self, step, strict=True)))

    @property
    def gap(self) -> float:
        return float(np.vdot(self.gaps, self.prices) + self.slack @ self.y)

    def room(self, step: "_Point") -> float:
        """How many such steps reach the boundary."""
        rates = [-(step.gaps / self.gaps).min(), -(step.prices / self.prices).min()]
        return 1 / max(*rates, _rate(self.slack, step.slack), _rate(self.y, step.y), 1e-9)


def minimise(problem: Problem, start: np.ndarray, worth: float, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """x, and the multiplier of s. If rounding ends the steps early, they are those of the last one.

    `start` lies inside the box, `worth` is the multiplier's rough size, and a change of `floor` in the cost is of no
    interest.
    """
    cost, matrix, limit = problem
    gaps, axis = np.array([start, 1 - start]), np.eye(len(limit))[0]
    size = float(np.linalg.norm(limit - matrix @ start) + np.linalg.norm(matrix, axis=0) @ gaps.min(axis=0))
    product = max(float((np.abs(cost) * gaps.min(axis=0)).max()), worth * size)
    point = _Point(gaps, size * axis, product / gaps, product / size * axis)
    for _ in range(_MOST_STEPS):
        x, y = point.gaps[0], point.y
        residual = matrix @ x + point.slack - limit
        dual = cost + y @ matrix - point.prices[0] + point.prices[1]
        if point.gap + abs(residual @ y) + np.abs(dual) @ point.gaps.min(axis=0) <= max(
            _GAP * limit[0] * y[0], floor, _ROUNDING * abs(cost @ x)
        ):
            break
        try:
            with np.errstate(invalid="raise", divide="raise"):
                point = _advanced(point, matrix, residual, dual)
        except (LinAlgError, FloatingPointError, ValueError):
            break
    return point.gaps[0], point.y


def _advanced(point: _Point, matrix: np.ndarray, primal: np.ndarray, dual: np.ndarray) -> _Point:
    """`primal` and `dual` are the residuals of the linear conditions."""
    gaps, slack, prices, y = point
    scaling, inverse = _scaling(slack, y)
    scaled, spread = scaling.times(y), 1 / (prices / gaps).sum(axis=0)
    part = matrix * np.sqrt(spread)
    system = part @ part.T + scaling.squared()
    system[np.diag_indices_from(system)] *= 1 + 1e-14
    factor = cho_factor(system, check_finite=False)

    def newton(in_box: np.ndarray, in_cone: np.ndarray) -> _Point:
        """The step that changes the products of slacks and multipliers by these."""
        load = in_box[0] / gaps[0] - in_box[1] / gaps[1] - dual
        dy = cho_solve(factor, matrix @ (spread * load) + scaling.times(_quotient(in_cone, scaled)) + primal)
        dx = spread * (load - dy @ matrix)
        moves = np.array([dx, -dx])
        return _Point(moves, -primal - matrix @ dx, (in_box - prices * moves) / gaps, dy)

    products, square = gaps * prices, _product(scaled, scaled)
    trial = newton(-products, -square)
    target = (point.moved(trial, min(point.room(trial), 1)).gap / point.gap) ** 3 * point.gap / (gaps.size + 1)
    square += _product(inverse.times(trial.slack), scaling.times(trial.y))
    square[0] -= target
    step = newton(target - products - trial.gaps * trial.prices, -square)
    return point.moved(step, min(_DAMPING * point.room(step), 1))


class _Rotation(NamedTuple):
    """`factor` times the hyperbolic rotation that takes the cone's axis to `unit`."""

    unit: np.ndarray
    factor: float

    def times(self, x: np.ndarray) -> np.ndarray:
        first, rest = self.unit[0], self.unit[1:]
        return self.factor * np.append(self.unit @ x, x[1:] + (x[0] + rest @ x[1:] / (1 + first)) * rest)

    def squared(self) -> np.ndarray:
        return self.factor**2 * (2 * np.outer(self.unit, self.unit) - np.diag(_mirrored(np.ones(len(self.unit)))))


def _scaling(s: np.ndarray, y: np.ndarray) -> tuple[_Rotation, _Rotation]:
    """The W with W y = W⁻¹ s, and its inverse."""
    a, b = _length(s), _length(y)
    unit = (s / a + _mirrored(y) / b) / math.sqrt(2 * (1 + s @ y / (a * b)))
    return _Rotation(unit, math.sqrt(a / b)), _Rotation(_mirrored(unit), math.sqrt(b / a))


def _rate(x: np.ndarray, step: np.ndarray) -> float:
    """One over the number of such steps that lead out of the cone."""
    length = _length(x)
    seen = _Rotation(_mirrored(x) / length, 1 / length).times(step)
    return float(np.linalg.norm(seen[1:]) - seen[0])


def _length(x: np.ndarray) -> float:
    rest = np.linalg.norm(x[1:])
    return np.sqrt((x[0] - rest) * (x[0] + rest))


def _mirrored(x: np.ndarray) -> np.ndarray:
    return np.append(x[0], -x[1:])


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The cone's Jordan product."""
    return np.append(a @ b, a[0] * b[1:] + b[0] * a[1:])


def _quotient(c: np.ndarray, a: np.ndarray) -> np.ndarray:
    """The b whose product with a is c."""
    first = _mirrored(a) @ c / _length(a) ** 2
    return np.append(first, (c[1:] - first * a[1:]) / a[0])
