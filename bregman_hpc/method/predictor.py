"""A first guess for the next step's y and p."""

import numpy as np

from bregman_hpc.vectors import combination

DEPTH = 3
# When γ grows faster than this, a third step improves no guess, and only takes room.
_LEAP = 1.9
# Weights that add up to more than this in magnitude follow an abrupt change of α, and would magnify the steps' errors.
_WILD = 20


class Predictor:
    """Extrapolates the last three steps by a polynomial in 1/γ. `past` holds their γ, y and p, latest first."""

    def __init__(self) -> None:
        self.past: list[tuple[float, np.ndarray, np.ndarray]] = []

    def add(self, gamma: float, y: np.ndarray, p: np.ndarray) -> None:
        is_leap = self.past and gamma > _LEAP * self.past[0][0]
        self.past = [(gamma, y, p), *self.past[: 1 if is_leap and len(self.past) > 1 else DEPTH - 1]]

    def __call__(self, gamma: float) -> tuple[np.ndarray, np.ndarray]:
        gammas, ys, ps = zip(*self.past, strict=True)
        nodes, x = 1 / np.array(gammas), 1 / gamma
        with np.errstate(all="ignore"):
            weights = np.array([np.prod([(x - b) / (a - b) for b in np.delete(nodes, i)]) for i, a in enumerate(nodes)])
        if not np.abs(weights).sum() <= _WILD:
            weights = np.ones(1)
        return combination(weights, ys), combination(weights, ps)
