"""A problem as a small dense matrix, on which a whole run takes a fraction of a second whatever the mesh."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bregman_hpc.interfaces import Model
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
    """Every rank holds all of it, and nothing here but `of` communicates.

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
    def of(cls, model: Discretisation, size: int, bins: Bins | None = None) -> "Miniature":
        """A model without a table gets a sketch with up to `size` directions."""
        bins, observation = bins or Bins(model.penalty), model.observation
        bins.stiffness  # noqa: B018  (all ranks make it together)
        if factors := model.forward.factors:
            table, basis = factors
            return cls(model, bins, Spectrum.of(basis, bins.means(table), bins.weights), model.data, 1.0, None)
        sketch = model.sketch
        sketch.extend(size)
        rows, directions = np.array([bins.means(row) for row in sketch.rows]), list(sketch.directions)
        if sketch.is_whole and observation.patch is None:
            return cls(model, bins, Spectrum.of(np.array(directions).T, rows, bins.weights), model.data, 1.0, None)

        def along(y: np.ndarray) -> np.ndarray:
            return observation.space.dots(observation.weigh(y), directions)

        noise = [along(model.noise(0, _FIRST_STREAM + i)) for i in range(_NOISE_SAMPLES)]
        spectrum = Spectrum.of(np.eye(len(rows)), rows, bins.weights)
        return cls(
            model, bins, spectrum, along(model.data), math.sqrt(np.sum(np.square(noise)) / len(noise)), directions
        )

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
