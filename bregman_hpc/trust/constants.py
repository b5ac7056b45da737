"""Fitting uncertain constants θ along with the control: the least risk of the chosen step, plus ((θ − θ₀)/σ)²."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from bregman_hpc.errors import InputError
from bregman_hpc.method.rules.prediction import WEIGHT
from bregman_hpc.model.recipe import Parameter
from bregman_hpc.trust.trials import Trials, Variant

# The step of a difference, as a share of a constant's σ, or of its value if that is smaller.
_STEP = 0.02
# The most rounds in which the step is chosen anew, and the most evaluations of the fit in each.
_ROUNDS, _EVALUATIONS = 3, 6
# A round that lowers the objective by less than this ends the fit. One σ of a constant changes it by 1.
_SETTLED = 0.5
# The data hardly fix a constant whose σ stays above this share of the given one. The second is a surprising distance.
_LOOSE, _FAR = 0.6, 3.5


class Fit:
    """It works on x = (θ − θ₀)/σ."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self.given = {name: parameter for name, parameter in trials.recipe.parameters.items() if parameter.sigma}
        self._origin, self._sigma = np.array(list(self.given.values()), dtype=float).reshape(-1, 2).T
        self._steps = _STEP * np.minimum(np.where(self._origin, np.abs(self._origin), np.inf) / self._sigma, 1)

    def best(self, variant: Variant) -> Variant:
        """From the variant's values on, at its smoothness."""
        for _ in range(_ROUNDS):
            before, start = self._objective(variant), self._place(variant)
            found = least_squares(*self._at_fixed_step(variant), max_nfev=_EVALUATIONS, ftol=1e-3, xtol=1e-3)
            moved = self._at(variant, start + found.x)
            gain = before - self._objective(moved)
            variant = moved if gain > 0 else variant
            if gain < _SETTLED:
                break
        return variant

    def results(self, variant: Variant) -> dict[str, Parameter]:
        """Each constant with its σ. A bound on the control often fixes one from one side alone, so the wider counts."""
        residual, zeros, jacobian = self._at_fixed_step(variant)
        slopes = jacobian(zeros)
        covariance, place, least = np.linalg.inv(slopes.T @ slopes), self._place(variant), self._objective(variant)
        found = {}
        for i, name in enumerate(self.given):
            direction, sigma = covariance[i] / covariance[i, i], math.sqrt(covariance[i, i])
            for side in (direction, -direction):
                while sigma < 1:
                    rise = self._objective(self._at(variant, place + 2 * sigma * side)) - least
                    if rise > 2:  # twice σ away, a parabola has risen by 4
                        sigma *= max(2 / math.sqrt(rise), 1)
                        break
                    sigma *= 2
            found[name] = Parameter(float(self._origin[i] + place[i] * self._sigma[i]), min(sigma, 1) * self._sigma[i])
        return found

    def doubts(self, found: dict[str, Parameter]) -> list[str]:
        doubts = []
        for (name, (value, sigma)), origin, given in zip(found.items(), self._origin, self._sigma, strict=True):
            if abs(value - origin) > _FAR * given:
                doubts.append(
                    f"parameters.{name} was fitted as {value:.4g}, far from the stated {origin:.4g} ± {given:.2g}. "
                    "It may be making up for another fault of the model."
                )
            elif sigma and sigma > _LOOSE * given:
                doubts.append(
                    f"The data hardly fix parameters.{name}: it is {value:.4g} ± {sigma:.2g}, after ± {given:.2g} "
                    "before the fit, since another control would explain them as well. Measure it in another way."
                )
        return doubts

    def _at_fixed_step(self, variant: Variant) -> tuple:
        """Residuals whose squares add up to the objective, their Jacobian, and its start, for shifts of x.

        They are smooth because the step stays the one that the rule chooses at the start.
        """
        trials, start = self._trials, self._place(variant)
        first = trials(replace(variant, guard=False))
        fixed, scale = replace(variant, steps=max(first.k, 1)), math.sqrt(first.variance(trials.is_known))

        def residual(shift: np.ndarray) -> np.ndarray:
            try:
                trial = trials(self._at(fixed, start + shift))
            except InputError:  # such as a negative diffusion
                return np.full(len(first.residual) + 1 + len(start), np.inf)
            return np.concatenate([trial.residual / scale, [math.sqrt(2 * WEIGHT * trial.freedom)], start + shift])

        def jacobian(shift: np.ndarray) -> np.ndarray:
            here, columns = residual(shift), []
            for step in np.diag(self._steps):
                column = (residual(shift + step) - here) / step.max()
                columns.append(column if np.isfinite(column).all() else (here - residual(shift - step)) / step.max())
            return np.column_stack(columns)

        return residual, np.zeros(len(start)), jacobian

    def _objective(self, variant: Variant) -> float:
        try:
            return self._trials.score(replace(variant, guard=False)) + float(np.sum(self._place(variant) ** 2))
        except InputError:
            return math.inf

    def _place(self, variant: Variant) -> np.ndarray:
        values = [variant.values.get(name, parameter.value) for name, parameter in self.given.items()]
        return (values - self._origin) / self._sigma

    def _at(self, variant: Variant, x: np.ndarray) -> Variant:
        values = (float(f"{value:.12g}") for value in self._origin + x * self._sigma)
        return replace(variant, values=dict(zip(self.given, values, strict=True)))
