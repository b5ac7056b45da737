"""The state as a field at the end of every time step, on a region or a boundary."""

import math
from collections.abc import Iterable
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from bregman_hpc.fields.evaluation import Field, vertex_values
from bregman_hpc.fields.frames import Frames
from bregman_hpc.fields.points import transferred
from bregman_hpc.fields.timed import at_time
from bregman_hpc.interfaces import Space
from bregman_hpc.mesh.patch import Patch, chunks
from bregman_hpc.model.field_observation import FieldObservation
from bregman_hpc.model.nodal import NodalSpace
from bregman_hpc.model.observation import StateObservation
from bregman_hpc.model.random import normal
from bregman_hpc.model.time import Time, instants
from bregman_hpc.model.transfer import Transfer
from bregman_hpc.parallel import together, total

# Noise is drawn until it has come from this many readings, which gives its size to about half a percent.
_ENOUGH_READINGS, _MOST_DRAWS = 20_000, 16
# So many frames vote on whether a residual has a pattern.
_VOTERS = 15
# More frames share one search for the points, and each takes the room of a whole state.
_SAMPLED_AT_ONCE = 32


class _FrameSpace(Space):
    """The frames one after another, each with the vertices of the patch alone."""

    def __init__(self, patch: Patch, frames: int) -> None:
        vertices, self.inside = patch.vertices, np.flatnonzero(patch.touched())
        self.comm, self._frames, self._shares = vertices.comm, frames, patch.lumped()[self.inside] / patch.measure
        self.count = frames * self.comm.allreduce(int((self.inside < vertices.owned).sum()))

    def zeros(self) -> np.ndarray:
        return np.zeros(self._frames * len(self.inside))

    def rows(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(self._frames, len(self.inside))

    def rms(self, x: np.ndarray) -> float:
        rows = self.rows(x)
        return math.sqrt(total(self.comm, np.einsum("li,li,i", rows, rows, self._shares))[0] / self._frames)

    def stored(self, x: np.ndarray) -> None:
        """One sweep brings it back, and it would take the room of a whole state for every step."""
        return


class FrameObservation(StateObservation):
    """The L² norm over a patch and over time. `still` observes one frame.

    `film` interpolated the target, if that came from one file.
    """

    space: _FrameSpace
    patch: Patch

    def __init__(self, space: NodalSpace, patch: Patch, time: Time, film: Frames | None) -> None:
        self.space, self.patch, self.frames = _FrameSpace(patch, time.steps), patch, instants(time)[1:].tolist()
        self.still, self._film, self._step = FieldObservation(space, patch, None), film, time.end / time.steps
        self.readings, self.is_interpolated = film.count if film else None, film is not None
        self.emphasis = np.append(0, np.full(time.steps, self._step))

    def of_field(self, field: Field) -> np.ndarray:
        domain = self.still.space.domain
        return self._joined(vertex_values(domain, self.patch, at_time(field, t)) for t in self.frames)

    def nodal(self, y: np.ndarray, frame: int = -1) -> np.ndarray:
        values = self.patch.vertices.zeros()
        values[self.space.inside] = self.space.rows(y)[frame]
        return values

    def weigh(self, y: np.ndarray) -> np.ndarray:
        return self._joined(self._step * self.patch.mass(frame) for frame in self._split(y))

    def observed(self, states: Iterable[np.ndarray]) -> np.ndarray:
        return self._joined(islice(states, 1, None))

    def load(self, instant: int, weighed: np.ndarray) -> np.ndarray | None:
        return self.nodal(weighed, instant - 1) if instant else None

    def trace(self, state: np.ndarray) -> np.ndarray:
        return state[self.space.inside]

    def combined(self, coefficients: np.ndarray, traces: np.ndarray) -> np.ndarray:
        return (coefficients[1:] @ traces).ravel()

    def paired(self, weighed: np.ndarray, traces: np.ndarray) -> np.ndarray:
        return np.pad(self.space.rows(weighed) @ traces.T, [(1, 0), (0, 0)])

    def local_matrices(self) -> Iterable[sparse.csr_array]:
        return self.still.local_matrices()

    def state_of(self, y: np.ndarray) -> np.ndarray | None:
        return self.nodal(y) if self.patch is self.still.space.domain.cells else None

    def taken_from(self, other: "FrameObservation", y: np.ndarray, transfer: Transfer) -> np.ndarray:
        """The other may have a multiple of the steps."""
        stride = len(other.frames) // len(self.frames)
        frames = (other.nodal(y, stride * n + stride - 1) for n in range(len(self.frames)))
        return self._joined(self.still.taken_from(other.still, frame, transfer) for frame in frames)

    def sampled_from(self, other: "FrameObservation", y: np.ndarray) -> np.ndarray:
        points, sampled = self.patch.vertices.coordinates[self.space.inside], self.space.zeros()
        for chunk in chunks(len(self.frames), _SAMPLED_AT_ONCE):
            frames = np.column_stack([other.nodal(y, n) for n in range(len(self.frames))[chunk]])
            self.space.rows(sampled)[chunk] = np.nan_to_num(transferred(other.still.space.domain, frames, points)).T
        return sampled

    def prolonged(self, y: np.ndarray, transfer: Transfer, finer: Any) -> np.ndarray:
        return np.concatenate([finer.trace(transfer.prolong(frame)) for frame in self._split(y)])

    def white_noise(self, seed: int, stream: int) -> np.ndarray:
        vertices = self.patch.vertices
        places = vertices.count * np.arange(len(self.frames))[:, None] + vertices.order.places[self.space.inside]
        noise = normal(seed, stream, places.ravel())
        return noise / self.norm(noise)

    def data_noise(self, seed: int, stream: int) -> np.ndarray:
        if self._film is None:
            return self.white_noise(seed, stream)
        return self._interpolated(seed, stream) / self.noise_per_sigma

    @cached_property
    def noise_per_sigma(self) -> float:
        if self._film is None:
            return self.still.noise_per_sigma * math.sqrt(self.frames[-1])
        draws = min(math.ceil(_ENOUGH_READINGS / min(self._film.count, self.space.count)), _MOST_DRAWS)
        return math.sqrt(np.mean([self.norm(self._interpolated(0, 1000 + i)) ** 2 for i in range(draws)]))

    def is_patterned(self, residual: np.ndarray, noise: np.ndarray) -> bool:
        frames = np.unique(np.linspace(0, len(self.frames) - 1, _VOTERS).astype(int)).tolist()
        votes = [self.still.is_patterned(self.nodal(residual, n), self.nodal(noise, n)) for n in frames]
        return 2 * sum(votes) > len(votes)

    def _interpolated(self, seed: int, stream: int) -> np.ndarray:
        """Noise of deviation 1 on the film's own points and frames."""
        film, points = self._film, self.patch.vertices.coordinates[self.space.inside]
        assert film
        firsts = np.cumsum([0, *(scan.count for scan in film.scans)])

        @lru_cache(2)
        def of_frame(frame: int) -> np.ndarray:
            indices, weights = film.scans[frame].stencil(points)
            return np.einsum("nk,nk->n", normal(seed, stream, firsts[frame] + indices), weights)

        noise = self.space.zeros()
        with together(self.space.comm):
            for row, t in zip(self.space.rows(noise), self.frames if len(points) else (), strict=False):
                row[:] = sum(weight * of_frame(frame) for frame, weight in film.weights(t))
        return noise

    def _split(self, y: np.ndarray) -> Iterable[np.ndarray]:
        return (self.nodal(y, n) for n in range(len(self.frames)))

    def _joined(self, frames: Iterable[np.ndarray]) -> np.ndarray:
        y = self.space.zeros()
        for row, frame in zip(self.space.rows(y), frames, strict=True):
            row[:] = self.trace(frame)
        return y
