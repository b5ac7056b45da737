"""One Bregman step's equation u = P(λ − p(u)/α), written for q with u = P(q)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bregman_hpc.cutcells.projection import Comparison
from bregman_hpc.model.discretisation import Discretisation

# The share of the tolerance that each of the two PDE solves may use up.
_PDE_SHARE = 0.25


class Point(NamedTuple):
    """A dual iterate: q = λ − p/α, where p is the adjoint state for the state y, which need not be that of P(q)."""

    q: np.ndarray
    y: np.ndarray
    p: np.ndarray
    misfit: float | None = None


@dataclass
class Effort:
    newton_steps: int = 0
    krylov_iterations: int = 0


@dataclass
class Scales:
    """Rough sizes from which tolerances and shortcuts are chosen. They are carried from step to step."""

    norm_squared: float  # ‖S‖²
    gain: float  # how much an error in y grows in p
    rounding: float  # the error that rounding leaves in p
    control: float = 0.0  # ‖u‖
    inactive: float = 1.0  # the inactive set's share

    @classmethod
    def of(cls, discrete: Discretisation) -> "Scales":
        """Estimate the operator's sizes by one step of the power method, which starts well from a constant."""
        patch, rms = discrete.projection.patch, discrete.equation.solver.rms
        y, p = discrete.respond(patch.mass(np.ones(len(discrete.target))), 1e-2)
        response = discrete.observed.norm(y)
        return cls((patch.norm(p) / response) ** 2, rms(p) / rms(y), 0.0) if response else cls(0.0, 0.0, 0.0)


@dataclass
class Subproblem:
    discrete: Discretisation
    multiplier: np.ndarray
    alpha: float
    tolerance: float
    scales: Scales
    effort: Effort

    @property
    def stiffness(self) -> float:
        """‖S‖²/α, which bounds the slope of the map from q to its image."""
        return self.scales.norm_squared / self.alpha

    @property
    def allowed(self) -> float:
        """The change of control that counts as none: the relative tolerance, or what rounding causes."""
        scales = self.scales
        rounding = scales.rounding / self.alpha * math.sqrt(scales.inactive * self.discrete.projection.patch.measure)
        return max(self.tolerance * scales.control, rounding)

    def point(self, y: np.ndarray, p: np.ndarray, misfit: float | None = None) -> Point:
        q = p * (-1 / self.alpha)
        q += self.multiplier
        return Point(q, y, p, misfit)

    def image(self, point: Point) -> Point:
        """The point that belongs to the true state of P(q). The solution is its own image."""
        scales, measure = self.scales, self.discrete.projection.patch.measure
        # An error in p moves u only on the inactive set.
        p_error = _PDE_SHARE * self.alpha * self.allowed / math.sqrt(max(scales.inactive, 1e-4) * measure)
        y_error = p_error / scales.gain if scales.gain else 0.0
        return self.point(*self.discrete.solve(point.q, point.y.copy(), point.p.copy(), y_error, p_error))

    def compare(self, point: Point, other: Point) -> Comparison:
        """Compare two points' controls, and note the second's sizes."""
        comparison = self.discrete.projection.compare(point.q, other.q)
        self.scales.control, self.scales.inactive = comparison.size, comparison.inactive
        return comparison

    def note_rounding(self, point: Point) -> None:
        """Rounding errors of a solve add up like a random walk over the unknowns."""
        rms, count = self.discrete.equation.solver.rms, self.discrete.vertices.count
        sizes = rms(point.p) + self.scales.gain * (rms(point.y) + rms(self.discrete.target))
        self.scales.rounding = 1e-16 * (10 + math.sqrt(count)) * sizes
