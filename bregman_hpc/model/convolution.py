"""The forward map of histories u(t). Every time step is the same, so S convolves each with its response to a pulse."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import fft

from bregman_hpc.model.control.histories import Histories
from bregman_hpc.model.entry import Push, System
from bregman_hpc.model.observation import StateObservation
from bregman_hpc.model.state_map import EXACT
from bregman_hpc.model.stepper import Stepper
from bregman_hpc.model.time import from_means
from bregman_hpc.model.transient import Transient
from bregman_hpc.parallel import total
from bregman_hpc.vectors import combination

# A response is kept to this share of its largest trace. Each further digit takes a few more traces, of a state's size
# for a field.
_KEPT = 1e-10
# A history is 0 before t = 0, so its first step can be like the second. That makes S a convolution.
_FIRST = 2


class _Pulses(NamedTuple):
    """The responses to a mean of 1 in the first step, each as a combination of a few traces."""

    traces: np.ndarray
    history: np.ndarray  # whose response each trace belongs to
    spectra: np.ndarray  # a column for each trace: the Fourier transform of its coefficients over the steps


class Convolution(Transient):
    """`shapes` are the loads on the state's mesh that the histories multiply. Each costs one sweep, at the start."""

    is_tabulated = wants_sketch = True

    def __init__(
        self, stepper: Stepper, observation: StateObservation, control: Histories, shapes: Sequence[np.ndarray]
    ) -> None:
        super().__init__(stepper, observation)
        self._control, self._shapes = control, [stepper.entry.converted(shape) for shape in shapes]
        self._steps, self._comm = stepper.time.steps, stepper.vertices.comm
        self._length = fft.next_fast_len(2 * self._steps, real=True)

    def response(self, load: np.ndarray, rtol: float, atol: float = 0.0) -> Iterator[np.ndarray]:
        return self._sweep(self._control.means(load), rtol, atol)

    def apply(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        traces, history, spectra = self._pulses
        means = fft.rfft(self._control.means(load), self._length, axis=0)
        coefficients = np.zeros((self._steps + 1, len(traces)))
        coefficients[1:] = fft.irfft(spectra * means[:, history], self._length, axis=0)[: self._steps]
        return self.observation.combined(coefficients, traces)

    def adjoint(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        traces, history, spectra = self._pulses
        coefficients = self._summed(self.observation.paired(load, traces)[1:])
        products = spectra.conj() * fft.rfft(coefficients, self._length, axis=0)
        sums = np.column_stack([products[:, history == j].sum(axis=1) for j in range(len(self._shapes))])
        return self._control.of_means(fft.irfft(sums, self._length, axis=0)[: self._steps])

    def _sweep(self, means: np.ndarray, rtol: float, atol: float = 0.0) -> Iterator[np.ndarray]:
        strengths = from_means(self.stepper.time, _FIRST) @ means

        def pushes(n: int, system: System) -> Push | None:
            return system.push(combination(strengths[n], self._shapes)) if strengths[n].any() else None

        return self.stepper.forwards(self.stepper.vertices.zeros(), pushes, rtol, atol, _FIRST)

    @cached_property
    def _pulses(self) -> _Pulses:
        traces, coefficients = zip(*map(self._pulse, range(len(self._shapes))), strict=True)
        history = np.repeat(np.arange(len(traces)), list(map(len, traces)))
        return _Pulses(np.vstack(traces), history, fft.rfft(np.hstack(coefficients), self._length, axis=0))

    def _pulse(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal traces that span one history's response, by Gram and Schmidt, and its coefficients."""
        means = np.zeros((self._steps, len(self._shapes)))
        means[0, number] = 1
        states = self._sweep(means, EXACT)
        basis, rows, largest = np.empty((0, len(self.observation.trace(next(states))))), [], 0.0
        for state in states:
            trace, row = self.observation.trace(state), np.zeros(len(basis))
            for _ in range(2):
                part = self._summed(basis @ trace)
                trace, row = trace - part @ basis, row + part
            rest, size = np.sqrt(total(self._comm, trace @ trace, state @ state))
            largest = max(largest, rest, float(np.linalg.norm(row)))
            if rest > max(_KEPT * largest, EXACT * size):  # below the second, it is the solver's error
                basis, row = np.vstack([basis, trace / rest]), np.append(row, rest)
            rows.append(row)
        coefficients = np.zeros((self._steps, len(basis)))
        for place, row in zip(coefficients, rows, strict=True):
            place[: len(row)] = row
        return basis, coefficients

    def _summed(self, x: np.ndarray) -> np.ndarray:
        x = np.ascontiguousarray(x)
        self._comm.Allreduce(MPI.IN_PLACE, x)
        return x
