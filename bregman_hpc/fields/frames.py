"""Measurements over time, which are interpolated linearly between their times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bregman_hpc.fields.measured import Measured
from bregman_hpc.fields.timed import Timed


class Series(Timed):
    """One value for each of some rising times, the same everywhere."""

    def __init__(self, times: np.ndarray, values: np.ndarray) -> None:
        super().__init__(lambda points, t: np.interp(t, times, values), is_uniform=True)


class Frames(Timed):
    """One measured field for each of some rising times. `count` is the number of readings in all of them."""

    def __init__(self, times: np.ndarray, scans: Sequence[Measured]) -> None:
        super().__init__(self._values)
        self._times, self.scans, self.count = times, scans, sum(scan.count for scan in scans)

    def weights(self, t: float) -> list[tuple[int, float]]:
        """The frames that make up this time, each with its weight."""
        place = float(np.interp(t, self._times, np.arange(len(self._times))))
        before, share = int(place), place % 1
        return [(before, 1 - share), (before + 1, share)] if share else [(before, 1.0)]

    def _values(self, points: np.ndarray, t: Any) -> Any:
        return sum(weight * self.scans[frame](points) for frame, weight in self.weights(t))
