"""Sensors that the other sensors contradict.

A faulty one hides in the residuals, since the fit bends to meet it. So each is predicted from the others instead, as if
the data were Gaussian with the covariance C = I + γ S S*, at the γ and the smoothness that make them most likely.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

# The chance that noise alone makes some sensor a suspect. Real sources are not Gaussian, so a sensor's surprise must
# also be above the second number, however many readings it has.
_CHANCE, _LEAST_SURPRISE = 1e-3, 3.0
# Beyond this share of the sensors, or this many, the model is more likely at fault than they are.
_MOST_SUSPECTS, _MOST_NAMED = 0.15, 12
# Two channels are swapped if exchanging them explains this share of what leaving out both does.
_EXPLAINED = 0.85
# The likeliest suspects, without which γ is found, and for which a partner is sought among the next ones.
_CANDIDATES, _PARTNERS = 3, 30
_FEWEST_SENSORS = 5


class Suspect(NamedTuple):
    name: str
    deviation: float  # the largest one of its readings from their prediction, in units of σ
    partner: str | None = None  # the sensor that it seems to be swapped with


class Gaussian:
    """For data in units of σ, and S S* = basis · diag(values) · basisᵀ. `cost` is −2 log of their likelihood."""

    def __init__(self, basis: np.ndarray, values: np.ndarray, data: np.ndarray, gamma: float = 0.0) -> None:
        self.basis, self.values, self.data = basis, values, data
        along = data @ basis
        rest = np.sum((data - basis @ along) ** 2)
        gammas = np.geomspace(1e-2, 1e11, 131) / (values.max(initial=0) or 1)
        growth = 1 + gammas[:, None] * values
        squares = rest + (along**2 / growth).sum(axis=1)
        costs = len(data) * np.log(squares + 1e-300) + np.log(growth).sum(axis=1)
        self.gamma, self.cost = gamma or float(gammas[np.argmin(costs)]), float(costs.min())
        self._damped = basis * np.sqrt(self.gamma * values / (1 + self.gamma * values))  # C⁻¹ = I − its square

    def without(self, rows: np.ndarray) -> "Gaussian":
        basis, singular, _ = np.linalg.svd(np.delete(self.basis, rows, axis=0) * np.sqrt(self.values), False)
        return Gaussian(basis, singular**2, np.delete(self.data, rows))

    def weighed(self, data: np.ndarray) -> np.ndarray:
        """C⁻¹ data."""
        return data - self._damped @ (data @ self._damped)

    def precision(self, rows: np.ndarray) -> float:
        """fᵀC⁻¹f, for an f that is 1 on these readings."""
        return max(float(len(rows) - np.sum(self._damped[rows].sum(axis=0) ** 2)), 1e-300)

    def deviations(self, rows: np.ndarray, weighed: np.ndarray) -> np.ndarray:
        """These readings less their prediction from all others."""
        part, own = self._damped[rows], weighed[rows]
        if len(rows) <= part.shape[1]:
            return np.linalg.solve(np.eye(len(rows)) - part @ part.T, own)
        return own + part @ np.linalg.solve(np.eye(part.shape[1]) - part.T @ part, own @ part)


def calmest(models: Sequence[Gaussian], sensors: Mapping[str, np.ndarray]) -> Gaussian:
    """The model that makes the data likeliest, once the sensors that surprise any of them most are left out."""
    if len(sensors) < 4 * _CANDIDATES:
        return min(models, key=lambda model: model.cost)
    names = {_Surprises(model, sensors).ranked()[0] for model in models}
    rows = np.concatenate([sensors[name] for name in sorted(names)])
    return min(models, key=lambda model: model.without(rows).cost)


def predictions(model: Gaussian, sensors: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each reading as the other sensors predict it."""
    predicted, weighed = model.data.copy(), model.weighed(model.data)
    for rows in sensors.values():
        predicted[rows] -= model.deviations(rows, weighed)
    return predicted


def suspects(model: Gaussian, sensors: Mapping[str, np.ndarray], raw: np.ndarray, sigma: np.ndarray) -> list[Suspect]:
    """The worst first. Each is left out before the next is sought. `raw` are the readings in the user's units."""
    found: list[Suspect] = []
    most = min(max(2, math.floor(_MOST_SUSPECTS * len(sensors))), _MOST_NAMED)
    while len(sensors) >= _FEWEST_SENSORS and len(found) < most:
        worst = _worst(model, sensors, raw, sigma)
        if not worst:
            break
        found += worst
        gone = np.concatenate([sensors[suspect.name] for suspect in worst])
        places = np.cumsum(~np.isin(np.arange(len(raw)), gone)) - 1
        sensors = {name: places[rows] for name, rows in sensors.items() if rows[0] not in gone}
        model, raw, sigma = model.without(gone), np.delete(raw, gone), np.delete(sigma, gone)
    return found


def likeliest(model: Gaussian, sensors: Mapping[str, np.ndarray], residual: np.ndarray) -> list[Suspect]:
    """The sensor that is fitted worst and the one that surprises most, however little."""
    if len(sensors) < _FEWEST_SENSORS or len(residual) != len(model.data):
        return []
    surprises = _Surprises(model, sensors)
    names = max(sensors, key=lambda name: np.sum(residual[sensors[name]] ** 2)), surprises.ranked()[0]
    return [Suspect(name, surprises.largest(name)) for name in dict.fromkeys(names)]


def _worst(model: Gaussian, sensors: Mapping[str, np.ndarray], raw: np.ndarray, sigma: np.ndarray) -> list[Suspect]:
    """One suspect, two that are swapped, or none."""
    likely = _Surprises(model, sensors).ranked()[:_CANDIDATES]
    if len(sensors) >= 4 * _CANDIDATES:  # a fault inflates γ, and would hide behind that
        calm = model.without(np.concatenate([sensors[name] for name in likely]))
        model = Gaussian(model.basis, model.values, model.data, calm.gamma)
    surprises = _Surprises(model, sensors)
    likely = surprises.ranked()[:_PARTNERS]
    pairs = [(a, b) for a in likely[:_CANDIDATES] for b in likely if a != b and len(sensors[a]) == len(sensors[b])]
    if pairs:
        left = {pair: surprises.after_swap(*pair, raw, sigma) for pair in pairs}
        a, b = min(left, key=left.__getitem__)
        rows = np.append(sensors[a], sensors[b])
        rest = surprises.whole - surprises.share(rows)
        excess = surprises.whole - rest * len(raw) / (len(raw) - len(rows))
        is_explained = surprises.whole - left[a, b] > _EXPLAINED * excess
        if is_explained and min(surprises.of(a, rest), surprises.of(b, rest)) > 1:
            return [Suspect(a, surprises.largest(a), b), Suspect(b, surprises.largest(b), a)]
    return [Suspect(likely[0], surprises.largest(likely[0]))] if surprises.of(likely[0]) > 1 else []


class _Surprises:
    """`whole` is zᵀC⁻¹z, and some readings' `share` is what that loses without them."""

    def __init__(self, model: Gaussian, sensors: Mapping[str, np.ndarray]) -> None:
        self._model, self._sensors, self._weighed = model, sensors, model.weighed(model.data)
        self.whole = float(self._weighed @ model.data)

    def share(self, rows: np.ndarray) -> float:
        return float(self._weighed[rows] @ self._model.deviations(rows, self._weighed))

    def of(self, name: str, rest: float | None = None) -> float:
        """Above 1, chance does not explain the sensor. It is tested for any error, and for a constant one."""
        rows, count = self._sensors[name], len(self._weighed)
        share, level = self.share(rows), 1 - _CHANCE / len(self._sensors)
        variance = max(self.whole - share if rest is None else rest, 1e-12 * self.whole, 1e-300) / (count - len(rows))
        any_error = share / len(rows) / max(fdtri(len(rows), count - len(rows), level), _LEAST_SURPRISE)
        constant = self._weighed[rows].sum() ** 2 / self._model.precision(rows) / fdtri(1, count - len(rows), level)
        return float(max(any_error, constant) / variance)

    def ranked(self) -> list[str]:
        return sorted(self._sensors, key=self.of, reverse=True)

    def largest(self, name: str) -> float:
        deviations = self._model.deviations(self._sensors[name], self._weighed)
        return float(deviations[np.argmax(np.abs(deviations))])

    def after_swap(self, first: str, second: str, raw: np.ndarray, sigma: np.ndarray) -> float:
        a, b, swapped = self._sensors[first], self._sensors[second], self._model.data.copy()
        swapped[a] += (raw[b] - raw[a]) / sigma[a]
        swapped[b] += (raw[a] - raw[b]) / sigma[b]
        return float(self._model.weighed(swapped) @ swapped)
