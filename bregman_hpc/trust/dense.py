"""The method's interfaces for a small dense matrix, on one rank."""

import math
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
from mpi4py import MPI
from scipy import sparse

from bregman_hpc.interfaces import Comparison, ForwardMap, Mass, Meter, Observation, Penalty, Space


class Weighted(Space):
    def __init__(self, weights: np.ndarray) -> None:
        self.comm, self.count, self._shares = MPI.COMM_SELF, len(weights), weights / weights.sum()

    def zeros(self) -> np.ndarray:
        return np.zeros(self.count)

    def rms(self, x: np.ndarray) -> float:
        return math.sqrt(self._shares @ x**2)

    def dot(self, load: np.ndarray, x: np.ndarray) -> float:
        return float(load @ x)


class Diagonal:
    """The mass of the bins that are inactive."""

    def __init__(self, entries: np.ndarray, whole: float) -> None:
        self.entries, self._whole = entries, whole

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self.entries * x

    def share(self) -> float:
        return float(self.entries.sum() / self._whole)

    def local(self) -> sparse.csr_array:
        return sparse.diags_array(self.entries, format="csr")

    def pieces(self) -> Iterator[sparse.csr_array]:
        yield self.local()


class Box(Penalty):
    """Bounds on each of some values, which have the measures `weights`. It is also its own P for one threshold."""

    def __init__(
        self, weights: np.ndarray, lower: np.ndarray, upper: np.ndarray, sparsity: float = 0.0, gamma: float = 0.0
    ) -> None:
        self.space, self.measure, self._weights = Weighted(weights), float(weights.sum()), weights
        self._lower, self._upper, self._sparsity, self._threshold = lower, upper, sparsity, sparsity * gamma

    def mass(self, x: np.ndarray) -> np.ndarray:
        return self._weights * x

    def whole_mass(self) -> Diagonal:
        return Diagonal(self._weights, self.measure)

    def load_norm(self, load: np.ndarray) -> float:
        return math.sqrt(load @ (load / self._weights))

    def prox(self, gamma: float) -> "Box":
        return Box(self._weights, self._lower, self._upper, self._sparsity, gamma) if self._sparsity else self

    def values(self, q: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(self._soft(q), self._lower), self._upper)

    def load(self, q: np.ndarray) -> np.ndarray:
        return self._weights * self.values(q)

    def inactive_mass(self, q: np.ndarray) -> Diagonal:
        soft = self._soft(q)
        is_inactive = (self._lower < soft) & (soft < self._upper) & (np.abs(q) >= self._threshold)
        return Diagonal(self._weights * is_inactive, self.measure)

    def compare(self, q: np.ndarray, q2: np.ndarray, other: Self | None = None) -> Comparison:
        other = other or self
        u2 = other.values(q2)
        change = u2 - self.values(q)
        weighted = self._weights * change
        size = math.sqrt(self._weights @ u2**2)
        return Comparison(
            max(weighted @ (q2 - q), 0), math.sqrt(weighted @ change), size, other.inactive_mass(q2).share()
        )

    def _soft(self, q: np.ndarray) -> np.ndarray:
        return q - np.clip(q, -self._threshold, self._threshold) if self._threshold else q


class Factored(ForwardMap):
    """S = basis · rows, where the basis has orthonormal columns."""

    offset = 0.0

    def __init__(self, basis: np.ndarray, rows: np.ndarray) -> None:
        self._basis, self._columns, self.meter = basis, np.ascontiguousarray(rows.T), Meter()
        self._spectra: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def apply(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        return self._basis @ (load @ self._columns)

    def adjoint(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        return self._columns @ (load @ self._basis)

    def spectrum(self, mass: Mass) -> tuple[np.ndarray, np.ndarray]:
        """The last one is kept, since a step often ends on the inactive set on which the next begins."""
        entries = mass @ np.ones(len(self._columns))
        if (key := entries.tobytes()) not in self._spectra:
            part = self._columns[entries > 0] * np.sqrt(entries[entries > 0])[:, None]
            values, vectors = np.linalg.eigh(part.T @ part)
            self._spectra = {key: (np.maximum(values, 0), self._basis @ vectors)}
        return self._spectra[key]


class Euclidean(Observation):
    """Readings with independent noise. `pattern` tells whether a residual is plainly correlated."""

    def __init__(self, count: int, pattern: Callable[[np.ndarray, np.ndarray], bool] | None) -> None:
        self.space, self.readings, self._pattern = Weighted(np.ones(count)), count, pattern

    def weigh(self, y: np.ndarray) -> np.ndarray:
        return y.copy()

    def white_noise(self, seed: int, stream: int) -> np.ndarray:
        noise = np.random.default_rng([seed, stream]).normal(size=self.space.count)
        return noise / self.norm(noise)

    def is_patterned(self, residual: np.ndarray, noise: np.ndarray) -> bool:
        return self._pattern is not None and self._pattern(residual, noise)
