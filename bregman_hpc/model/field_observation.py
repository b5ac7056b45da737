"""The state as a field, on a region or a boundary."""

import math
from collections import deque
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bregman_hpc.assembly.mass import mass_pieces
from bregman_hpc.fields.measured import Measured
from bregman_hpc.fields.points import transferred
from bregman_hpc.mesh.patch import Patch, chunks
from bregman_hpc.model.nodal import NodalSpace
from bregman_hpc.model.observation import StateObservation
from bregman_hpc.model.random import normal
from bregman_hpc.model.transfer import Transfer
from bregman_hpc.parallel import together, total

# A residual has a pattern if, for its size, it is this many times smoother than the noise.
_SMOOTHER = 2.0


class FieldObservation(StateObservation):
    """The L² norm over a patch, at the instant `last`. `scan` interpolated the target, if that came from one file."""

    space: NodalSpace
    patch: Patch
    emphasis: np.ndarray
    is_last_state = True

    def __init__(self, space: NodalSpace, patch: Patch, scan: Measured | None, last: int = 0) -> None:
        self.space, self.patch, self._scan, self._last = space, patch, scan, last
        self.emphasis = np.append(np.zeros(last), 1.0)
        self.readings, self.is_interpolated = scan.count if scan else None, scan is not None

    def weigh(self, y: np.ndarray) -> np.ndarray:
        return self.patch.mass(y)

    def seen(self, y: np.ndarray) -> np.ndarray:
        return y if self.patch is self.space.domain.cells else y * self.patch.touched()

    def observed(self, states: Iterable[np.ndarray]) -> np.ndarray:
        return deque(states, 1)[0]

    def load(self, instant: int, weighed: np.ndarray) -> np.ndarray | None:
        return weighed if instant == self._last else None

    def trace(self, state: np.ndarray) -> np.ndarray:
        return state

    def combined(self, coefficients: np.ndarray, traces: np.ndarray) -> np.ndarray:
        return coefficients[-1] @ traces

    def paired(self, weighed: np.ndarray, traces: np.ndarray) -> np.ndarray:
        return np.outer(self.emphasis, traces @ weighed)

    def state_of(self, y: np.ndarray) -> np.ndarray:
        return y

    def taken_from(self, other: "FieldObservation", y: np.ndarray, transfer: Transfer) -> np.ndarray:
        """The L² projection on the observed part."""
        return y if transfer.is_identity else self.patch.unmass(transfer.restrict_load(other.weigh(y)))

    def sampled_from(self, other: "FieldObservation", y: np.ndarray) -> np.ndarray:
        return np.nan_to_num(transferred(other.space.domain, y[:, None], self.patch.vertices.coordinates)[:, 0])

    def prolonged(self, y: np.ndarray, transfer: Transfer, finer: Any) -> np.ndarray:
        return transfer.prolong(y)

    def local_matrices(self) -> Iterable[sparse.csr_array]:
        return mass_pieces(self.patch)

    def white_noise(self, seed: int, stream: int) -> np.ndarray:
        noise = self.patch.vertices.order.uniform(seed, stream)
        return noise / self.norm(noise)

    def data_noise(self, seed: int, stream: int) -> np.ndarray:
        if self._scan is None:
            return self.white_noise(seed, stream)
        return self._interpolated(seed, stream) / self.noise_per_sigma

    @cached_property
    def noise_per_sigma(self) -> float:
        """δ for readings of deviation 1. Interpolation averages some of their noise away."""
        if self._scan is None:
            return math.sqrt(self.patch.measure * 2 / (self.patch.dimension + 2))
        draws = min(math.ceil(20_000 / min(self._scan.count, self.space.count)), 16)
        return math.sqrt(np.mean([self.norm(self._interpolated(0, 1000 + i)) ** 2 for i in range(draws)]))

    def is_patterned(self, residual: np.ndarray, noise: np.ndarray) -> bool:
        return _SMOOTHER * self._roughness(residual) < self._roughness(noise)

    def _roughness(self, y: np.ndarray) -> float:
        """The variance within simplices, relative to the mean square."""
        consistent, lumped = total(self.space.comm, self.weigh(y) @ y, self.patch.lumped() @ y**2)
        return 1 - consistent / lumped if lumped else 1.0

    def _interpolated(self, seed: int, stream: int) -> np.ndarray:
        assert self._scan
        vertices, touched = self.patch.vertices, np.flatnonzero(self.patch.touched())
        noise = vertices.zeros()
        with together(vertices.comm):
            for chunk in chunks(len(touched), 1 << 17):
                indices, weights = self._scan.stencil(vertices.coordinates[touched[chunk]])
                noise[touched[chunk]] = np.einsum("nk,nk->n", normal(seed, stream, indices), weights)
        return vertices.update(noise)
