"""Data that are a list of readings, each in units of its own σ."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from bregman_hpc.errors import InputError
from bregman_hpc.interfaces import Space
from bregman_hpc.model.observation import MeshObservation
from bregman_hpc.model.random import normal


class ReadingSpace(Space):
    """Every rank holds all readings. Products come from the first, so that all ranks decide alike."""

    def __init__(self, comm: MPI.Intracomm, count: int) -> None:
        self.comm, self.count = comm, count

    def zeros(self) -> np.ndarray:
        return np.zeros(self.count)

    def rms(self, x: np.ndarray) -> float:
        return math.sqrt(self.dot(x, x) / self.count)

    def dot(self, load: np.ndarray, x: np.ndarray) -> float:
        return float(self.comm.bcast(load @ x))

    def dots(self, load: np.ndarray, vectors: Sequence[np.ndarray]) -> np.ndarray:
        return np.array(self.comm.bcast([load @ x for x in vectors]))

    def stored(self, x: np.ndarray) -> Any:
        return x.tolist()


class Readings(MeshObservation):
    """The Euclidean norm. Each reading's entry in `numbers` picks its synthetic noise."""

    space: ReadingSpace
    readings: int

    def __init__(self, comm: MPI.Intracomm, values: np.ndarray, sigma: np.ndarray | None, numbers: np.ndarray) -> None:
        self.values, self.numbers, self.has_sigma = values, numbers, sigma is not None
        self.sigma = np.ones(len(values)) if sigma is None else sigma
        self.readings, self.space = len(values), ReadingSpace(comm, len(values))
        self.known_noise = self.noise_per_sigma if self.has_sigma else 0.0

    def weigh(self, y: np.ndarray) -> np.ndarray:
        return y.copy()

    def labels(self) -> dict[str, Any]:
        """The columns that say which reading is which. None leaves one out."""
        return {"reading": self.numbers + 1}

    def columns(self, target: np.ndarray, fitted: np.ndarray | None) -> dict[str, Any]:
        """`value` includes any synthetic noise."""
        values = self.values + (target - self.values / self.sigma) * self.sigma
        columns = self.labels() | {"value": values, "sigma": self.sigma if self.has_sigma else None}
        if fitted is not None:
            columns |= {"fitted": fitted * self.sigma, "residual": fitted * self.sigma - values}
        return {name: column for name, column in columns.items() if column is not None}

    def white_noise(self, seed: int, stream: int) -> np.ndarray:
        noise = self.data_noise(seed, stream)
        return noise / self.norm(noise)

    def data_noise(self, seed: int, stream: int) -> np.ndarray:
        return normal(seed, stream, self.numbers) / self.noise_per_sigma

    @property
    def noise_per_sigma(self) -> float:
        return math.sqrt(self.readings)

    def noise_level(self, delta: float) -> float:
        return delta / self.noise_per_sigma * math.sqrt(np.mean(self.sigma**2))


def column(name: str, given: Any, count: int | None) -> np.ndarray:
    """A number stands for `count` copies of it."""
    values = np.array(given, dtype=float)
    if values.ndim == 0 and count:
        return np.full(count, values)
    if values.ndim != 1 or count not in (None, len(values)):
        raise InputError(f"{name} must have one number for each reading, not the shape {values.shape}.")
    return values
