"""Fitting uncertain constants θ along with the control: the least risk of the chosen step, plus ((θ − θ₀)/σ)².

The residual is smooth in θ at a fixed step, so Gauss–Newton steps on it come near. The degrees of freedom jump as
bounds come and go, so the last stretch is a scan along each constant's direction, which shows how well it is fixed.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from bregman_hpc.errors import InputError
from bregman_hpc.model.recipe import Parameter
from bregman_hpc.trust.trials import Trials, Variant

# The step of a difference, as a share of a constant's σ, or of its value if that is smaller.
_STEP = 0.02
# The most rounds of Gauss–Newton steps, the evaluations in each, and the most rounds of scans.
_ROUNDS, _EVALUATIONS, _SCANS = 2, 4, 2
# A round that lowers the objective by less than this ends its stage. Two σ of a constant raise it by the second.
_SETTLED, _TWO_SIGMA = 2.0, 4.0
# The fixed step is at most this many after the one that the guard allows. Later ones are slow, and fit spikes.
_LATER = 6
# The data hardly fix a constant whose σ stays above this share of the given one. The second is a surprising distance.
_LOOSE, _FAR = 0.6, 3.5


class Fit:
    """It works on x = (θ − θ₀)/σ."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self.given = {name: parameter for name, parameter in trials.recipe.parameters.items() if parameter.sigma}
        self.found: dict[tuple[str, ...], dict[str, Parameter]] = {}  # by the sensors that were left out
        self._origin, self._sigma = np.array(list(self.given.values()), dtype=float).reshape(-1, 2).T
        self._steps = _STEP * np.minimum(np.where(self._origin, np.abs(self._origin), np.inf) / self._sigma, 1)

    def best(self, variant: Variant) -> Variant:
        """From the variant's values on, at its smoothness. It leaves each constant's σ in `found`."""
        for _ in range(_ROUNDS):
            before, start = self._objective(variant), self._place(variant)
            result = least_squares(*self._at_fixed_step(variant), max_nfev=_EVALUATIONS, ftol=1e-2, xtol=1e-3)
            gain = before - self._objective(moved := self._at(variant, start + result.x))
            variant = moved if gain > 0 else variant
            if gain < _SETTLED:
                break
        covariance, sigmas = np.linalg.inv(result.jac.T @ result.jac), np.ones(len(self.given))
        for _ in range(_SCANS if len(self.given) > 1 else 1):
            before = self._objective(variant)
            for i, row in enumerate(covariance):
                variant, sigmas[i] = self._scanned(variant, row / row[i], math.sqrt(row[i]))
            if before - self._objective(variant) < _SETTLED:
                break
        values = self._origin + self._place(variant) * self._sigma
        found = zip(self.given, values.tolist(), (sigmas * self._sigma).tolist(), strict=True)
        self.found[variant.dropped] = {name: Parameter(value, sigma) for name, value, sigma in found}
        return variant

    def _scanned(self, variant: Variant, direction: np.ndarray, sigma: float) -> tuple[Variant, float]:
        """The best variant along a line, and the σ that its wider side shows: a bound often fixes one side alone."""
        start, seen = self._place(variant), {0.0: self._objective(variant)}

        def visit(t: float) -> float:
            seen[t] = self._objective(self._at(variant, start + t * direction))
            return seen[t]

        for t in (2 * sigma, -2 * sigma):
            while visit(t) < min(seen.values()) + _TWO_SIGMA and abs(t) < 2:
                t *= 2
        places = sorted(seen)
        best = min(places, key=seen.__getitem__)
        for neighbour in places[max(places.index(best) - 1, 0) : places.index(best) + 2] if best else ():
            if neighbour != best:
                visit((best + neighbour) / 2)
        best = min(seen, key=seen.__getitem__)
        reach = []
        for side in (1, -1):
            beyond = [t for t in seen if side * (t - best) > 0 and seen[t] >= seen[best] + _TWO_SIGMA]
            edge = min(beyond, key=lambda t: abs(t - best), default=None)
            if edge is None:
                reach.append(1.0)
                continue
            within = max(abs(t - best) for t in seen if 0 <= side * (t - best) < abs(edge - best))
            reach.append(max(abs(edge - best) / math.sqrt(seen[edge] - seen[best]), within / 2, sigma))
        return self._at(variant, start + best * direction), min(max(reach), 1.0)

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
        """The residuals of the data and of the constants as a function of a shift of x, its start, and its Jacobian."""
        trials, start = self._trials, self._place(variant)
        first = trials(replace(variant, guard=False))
        steps = max(min(first.k, trials(variant).k + _LATER), 1)
        fixed, scale = replace(variant, steps=steps), math.sqrt(first.variance(trials.is_known))

        def residual(shift: np.ndarray) -> np.ndarray:
            try:
                trial = trials(self._at(fixed, start + shift))
            except InputError:  # such as a negative diffusion
                return np.full(len(first.residual) + len(start), np.inf)
            return np.concatenate([trial.residual / scale, start + shift])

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
        if np.array_equal(x, self._place(variant)):
            return variant
        values = (float(f"{value:.12g}") for value in self._origin + x * self._sigma)
        return replace(variant, values=dict(zip(self.given, values, strict=True)))
