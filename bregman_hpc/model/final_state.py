"""The state after many time steps, from far fewer solves than there are steps.

Step n solves (a C + K) y_n = C (b y_{n−1} + c y_{n−2}) + g_n load. With B = s (s C + K)⁻¹ C, the last state is a smooth
function of B times (s C + K)⁻¹ load. Arnoldi's method projects B onto a few vectors, and the steps are taken there.
For a symmetric, semi-definite K, B's eigenvalues lie in (0, 1], which gives a bound on the error.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from bregman_hpc.parallel import total
from bregman_hpc.pde.solver import PDESolver
from bregman_hpc.vectors import add_to

# With fewer steps or unknowns, a sweep costs no more.
FEWEST_STEPS, FEWEST_UNKNOWNS = 20, 5000
# s times the number of steps. A smaller one suits the slow modes, and a larger one the fast ones.
_SHIFT = 8
# More vectors reach a rougher profile or a tighter tolerance, and each takes as much memory as a state.
_MOST_VECTORS = 40
# The shares of the allowed error for the first solve, and for each later one. Larger ones save cycles, and add up.
_FIRST_SHARE, _LATER_SHARE = 0.3, 0.03


class FinalState:
    """`weights` are each step's a, b and c, and `strengths` its g. `solver_with` makes a solver for s C + K.

    `capacity` is this rank's share of C, and `contrast` the ratio of its coefficient's greatest and least values.
    """

    def __init__(
        self,
        solver_with: Callable[[float], PDESolver],
        capacity: sparse.csr_array,
        contrast: float,
        weights: Sequence[tuple[float, float, float]],
        strengths: np.ndarray,
    ) -> None:
        self._steps, self._shift = list(zip(weights, strengths, strict=True)), _SHIFT / len(weights)
        self.solver = solver_with(self._shift)
        self._vertices, self._capacity, self._margin = self.solver.domain.vertices, capacity, math.sqrt(contrast)
        self._whole = total(self._vertices.comm, capacity.sum())[0]
        self._samples = np.append([0, 1], 1 / (1 + np.geomspace(0.03, 30 / self._shift, 40)))
        self._gain = np.abs(self._marched(np.diag(self._samples), np.ones(len(self._samples)))).max()

    def __call__(self, load: np.ndarray, rtol: float, atol: float) -> np.ndarray | None:
        """None if that takes too many vectors."""
        most = min(_MOST_VECTORS, len(self._steps))
        w = self.solver.solve(load.copy(), None, _FIRST_SHARE * rtol, _FIRST_SHARE * atol / self._gain)
        stored, length = self._measured(w)
        if not length:
            return w
        basis, projected, size = [], np.zeros((most + 1, most)), length
        allowed, error = max(atol, rtol * size * self._gain) / self._margin, size * self._gain
        for m in range(1, most + 1):
            self.solver.meter.pause()
            basis.append(w / length)
            accuracy = _LATER_SHARE * allowed / error
            w = self.solver.solve(stored * (self._shift / length), None, accuracy, accuracy)
            projected[:m, m - 1] = self._orthogonalise(w, basis)
            stored, length = self._measured(w)
            projected[m, m - 1] = length
            coefficients, error = self._projected_result(projected[: m + 1, :m], size)
            allowed = max(atol, rtol * float(np.linalg.norm(coefficients))) / self._margin
            if self._vertices.comm.bcast(error <= allowed):
                return add_to(self._vertices.zeros(), coefficients, basis)
        return None

    def _measured(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """C x, and the root mean square of x with the capacity as its weight."""
        stored = self._vertices.accumulate(self._capacity @ x)
        return stored, math.sqrt(max(self._vertices.dot(stored, x), 0) / self._whole)

    def _orthogonalise(self, w: np.ndarray, basis: list[np.ndarray]) -> np.ndarray:
        """Take the basis's part out of w, and return its coefficients."""
        stored = self._capacity @ w
        coefficients = np.array(total(self._vertices.comm, *(stored @ v for v in basis))) / self._whole
        add_to(w, -coefficients, basis)
        return coefficients

    def _projected_result(self, projected: np.ndarray, size: float) -> tuple[np.ndarray, float]:
        """The result's coefficients, and the most that the next vector could add, whatever eigenvalue it has."""
        m = projected.shape[1]
        extended = np.diag(np.append(np.zeros(m), self._samples))
        extended[:m, :m], extended[m:, m - 1] = projected[:m], projected[m, m - 1]
        result = self._marched(extended, size * np.eye(len(extended))[0])
        return result[:m], float(np.abs(result[m:]).max())

    def _marched(self, matrix: np.ndarray, start: np.ndarray) -> np.ndarray:
        """The last state, with a small matrix for B."""
        matrix, leads = matrix / self._shift, {a for (a, _, _), _ in self._steps}
        inverses = {a: np.linalg.inv(np.eye(len(start)) + (a - self._shift) * matrix) for a in leads}
        y = before = np.zeros(len(start))
        for (a, b, c), strength in self._steps:
            y, before = inverses[a] @ (matrix @ (b * y + c * before) + strength * start), y
        return y
