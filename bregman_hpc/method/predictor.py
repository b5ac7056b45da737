"""A first guess for the next step's state and adjoint state."""

import math

import numpy as np

DEPTH = 3


class Predictor:
    """Extrapolates the last three steps by a polynomial in 1/γ."""

    def __init__(self, size: int) -> None:
        self._gammas: list[float] = []
        self._ring = np.zeros((2, DEPTH, size))

    def __len__(self) -> int:
        return len(self._gammas)

    def add(self, gamma: float, y: np.ndarray, p: np.ndarray) -> None:
        if len(self) < DEPTH:
            self._gammas.append(-math.inf)
        slot = int(np.argmin(self._gammas))
        self._gammas[slot], self._ring[0, slot], self._ring[1, slot] = gamma, y, p

    def __call__(self, gamma: float) -> tuple[np.ndarray, np.ndarray]:
        nodes, x = 1 / np.array(self._gammas), 1 / gamma
        with np.errstate(all="ignore"):
            weights = np.array([np.prod([(x - b) / (a - b) for b in np.delete(nodes, i)]) for i, a in enumerate(nodes)])
        if not np.abs(weights).sum() <= 20:  # after an abrupt change of α, the last step is the safer guess
            weights = np.eye(len(self))[np.argmin(nodes)]
        return weights @ self._ring[0, : len(self)], weights @ self._ring[1, : len(self)]

    def past(self) -> list[tuple[float, np.ndarray, np.ndarray]]:
        """The steps that it holds, latest first."""
        return [(self._gammas[slot], *self._ring[:, slot]) for slot in np.argsort(self._gammas)[::-1]]
