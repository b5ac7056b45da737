"""A problem as a small dense matrix, on which a whole run takes a fraction of a second whatever the mesh."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bregman_hpc.interfaces import Model
from bregman_hpc.model.coarser import CoarseModel
from bregman_hpc.model.directions import ACCURACY
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.trust.bins import Bins
from bregman_hpc.trust.dense import Box, Euclidean, Factored

# Directions in which S S* is below this share of its norm are left out: no step that a rule chooses reaches them.
_NEGLIGIBLE = 1e-12
# The samples of noise from which its size along a sketch's directions is found.
_NOISE_SAMPLES, _FIRST_STREAM = 4, 200


class Spectrum(NamedTuple):
    """S = basis · rows, where the basis is orthonormal and the rows are orthogonal, with the squared norms `values`."""

    basis: np.ndarray
    rows: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, basis: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> "Spectrum":
        values, vectors = np.linalg.eigh((rows * weights) @ rows.T)
        kept = np.flatnonzero(values > _NEGLIGIBLE * values.max(initial=0))[::-1]
        return cls(basis @ vectors[:, kept], vectors[:, kept].T @ rows, values[kept])


@dataclass(frozen=True)
class Miniature:
    """Every rank holds all of it, and only `of`, `without` and `remainder` communicate.

    If it `is_whole`, its data are the problem's readings. Otherwise they are the data's coefficients along the
    `directions` of a sketch. `delta` is the norm of their noise for a δ of 1 in the problem.
    """

    source: Discretisation
    bins: Bins
    spectrum: Spectrum
    data: np.ndarray
    delta: float
    directions: list[np.ndarray] | None

    @classmethod
    def of(
        cls, model: Discretisation, size: int, bins: Bins | None = None, directions: list[np.ndarray] | None = None
    ) -> "Miniature":
        """A model without a table gets a sketch with up to `size` directions, unless `directions` are given."""
        bins, observation = bins or Bins(model.penalty), model.observation
        bins.stiffness  # noqa: B018  (all ranks make it together)
        if factors := model.forward.factors:
            table, basis = factors
            return cls(model, bins, Spectrum.of(basis, bins.means(table), bins.weights), model.data, 1.0, None)
        if directions:
            found = (model.forward.adjoint(observation.weigh(y), None, ACCURACY) for y in directions)
            rows = np.array([bins.means(row) for row in found])
        else:
            model.sketch.extend(size)
            directions = model.sketch.directions[:size]  # it may have grown for another run on the same model
            rows = np.array([bins.means(row) for row in model.sketch.rows[:size]]).reshape(-1, len(bins))
            if model.sketch.is_whole and len(directions) < size and observation.patch is None:
                basis = np.array(directions).reshape(-1, observation.space.count).T
                return cls(model, bins, Spectrum.of(basis, rows, bins.weights), model.data, 1.0, None)

        def along(y: np.ndarray) -> np.ndarray:
            return observation.space.dots(observation.weigh(y), directions)

        square = len(directions) / observation.space.count
        if observation.patch is not None:  # interpolated noise is not white
            square = np.mean([np.sum(along(model.noise(0, _FIRST_STREAM + i)) ** 2) for i in range(_NOISE_SAMPLES)])
        spectrum = Spectrum.of(np.eye(len(rows)), rows, bins.weights)
        return cls(model, bins, spectrum, along(model.data), math.sqrt(square), directions)

    def without(self, model: Discretisation) -> "Miniature":
        """For the same model with fewer sensors, from a whole miniature. It needs no solve."""
        places = np.arange(len(self.data))
        kept = CoarseModel(self.source, model).restrict_data(places)
        basis, triangle = np.linalg.qr(self.spectrum.basis[kept])
        spectrum = Spectrum.of(basis, triangle @ self.spectrum.rows, self.bins.weights)
        return replace(self, source=model, spectrum=spectrum, data=self.data[kept])

    def remainder(self, control: np.ndarray) -> float:
        """The squared misfit of a control on the bins, outside the directions of a sketch."""
        if self.directions is None:
            return 0.0
        model, observation = self.source, self.source.observation
        load = model.penalty.lumped() * (self.bins.indicator @ control)
        residual = model.forward.apply(load, None, ACCURACY) - model.data
        along = observation.space.dots(observation.weigh(residual), self.directions)
        return max(observation.norm(residual) ** 2 - float(along @ along), 0.0)

    @property
    def is_whole(self) -> bool:
        return self.directions is None

    def smoothed(self, length: float) -> Spectrum:
        basis, rows, _ = self.spectrum
        return Spectrum.of(basis, self.bins.smoothed(rows, length), self.bins.weights) if length else self.spectrum

    def model(self, length: float, without: str | None = None) -> Model:
        """With a further smoothness, and `without` the bound "lower" or "upper"."""
        bins, (basis, rows, _) = self.bins, self.smoothed(length)
        lower = np.full(len(bins), -np.inf) if without == "lower" else bins.lower
        upper = np.full(len(bins), np.inf) if without == "upper" else bins.upper
        observation = Euclidean(len(self.data), self.source.observation.is_patterned if self.is_whole else None)
        return Model(Factored(basis, rows), observation, Box(bins.weights, lower, upper, bins.sparsity), self.data)
