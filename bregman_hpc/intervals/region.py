"""What it means to fit the data: a ball that holds the noise with a given probability."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtri, fdtri

from bregman_hpc.intervals.groups import summed
from bregman_hpc.mesh.patch import chunks
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.model.discretisation import Discretisation

# Without a table, the data count along so many directions. Each costs two products, and widens the ball a little.
_DIRECTIONS = 100
# The samples of a field's noise for each direction. With fewer, its covariance is less sure and the ball wider.
_SAMPLES, _FIRST_STREAM = 5, 2_000
# A fit is easy if it leaves more room in the ball than this many deviations of the noise's square.
_ROOM = 0.5
# A direction is faint if a control of the data's own size changes it by less than this many σ.
_FAINT = 0.03


class Noise(NamedTuple):
    """`delta` is its norm. If that is an estimate, `misfit` is the norm of the residual from which it was made."""

    delta: float
    misfit: float | None = None


@dataclass(frozen=True)
class Region:
    """A control fits if ‖rows · its load − data‖² + `rest`² ≤ `radius`², all in units of σ.

    `count` terms of the sum are in doubt, and `rest` is made of those that no control can change. Each rank holds its
    own columns of `rows`, which are to be divided by `sigma`.
    """

    rows: np.ndarray
    sigma: float
    data: np.ndarray
    rest: float
    radius: float
    count: float

    @property
    def reach(self) -> float:
        """The radius that `rest` leaves for the other terms."""
        return math.sqrt(max(self.radius**2 - self.rest**2, 0))

    def is_easy(self, misfit: float) -> bool:
        """For a misfit without the `rest`."""
        return self.reach**2 - misfit**2 > _ROOM * math.sqrt(2 * self.count)

    def compressed(self, control: ControlSpace) -> Self:
        """With one row for all faint directions, that of the data, if this halves the rows. No control is lost."""
        comm, is_own, gram = control.space.comm, control.lumped() > 0, np.zeros((len(self.rows),) * 2)
        for chunk in chunks(len(is_own)):
            part = self.rows[:, chunk].compress(is_own[chunk], axis=1)
            gram += part @ part.T
        values, vectors = comm.bcast(np.linalg.eigh(summed(comm, gram)))
        peak = max(comm.allgather(np.einsum("rn,rn->n", self.rows, self.rows).max(initial=0, where=is_own)))
        is_faint = values * (self.data @ self.data + self.radius**2) < _FAINT**2 * peak
        if 2 * is_faint.sum() <= len(values):
            return self
        faint = vectors[:, is_faint] @ (self.data @ vectors[:, is_faint])
        kept = comm.bcast(np.vstack([vectors[:, ~is_faint].T, faint / (np.linalg.norm(faint) or 1)]))
        return replace(self, rows=kept @ self.rows, data=kept @ self.data)

    @classmethod
    def of(cls, model: Discretisation, noise: Noise, level: float) -> "Region":
        """The true control fits with the probability `level`."""
        observation = model.observation
        readings = observation.readings or observation.space.count
        # An estimate is as sure as the number of readings that the fit has not used up.
        spare = math.inf if noise.misfit is None else readings * min(noise.misfit / noise.delta, 1) ** 2
        sigma = noise.delta / math.sqrt(readings)
        if factors := model.forward.factors:
            (rows, basis), data = factors, model.data / sigma
            rest = float(np.linalg.norm(data - basis @ (data @ basis)))
            # The residual that gave an estimate has a known norm, and only the fitted part of the noise is in doubt.
            known = 0.0 if noise.misfit is None else spare
            unknown = max(readings - known, 1)
            return cls(rows, sigma, data @ basis, rest, math.sqrt(known + _quantile(unknown, spare, level)), unknown)
        count = _DIRECTIONS if observation.patch is None else min(_DIRECTIONS, readings // 2 + 1)
        model.sketch.extend(count)
        rows, directions = np.array(model.sketch.rows[:count]), model.sketch.directions[:count]
        count = len(directions)

        def along(y: np.ndarray) -> np.ndarray:
            model.forward.meter.pause()
            return observation.space.dots(observation.weigh(y), directions)

        if observation.patch is None:
            return cls(rows, sigma, along(model.data) / sigma, 0.0, math.sqrt(_quantile(count, spare, level)), count)
        # A field's noise is not white. Whitened by the covariance of samples, its square follows Hotelling's law.
        draws = max(_SAMPLES * count, 100)
        samples = noise.delta * np.array([along(model.noise(0, _FIRST_STREAM + i)) for i in range(draws)])
        values, vectors = model.domain.comm.bcast(np.linalg.eigh(samples.T @ samples / draws))
        whiten = vectors.T / np.sqrt(np.maximum(values, 1e-12 * values.max()))[:, None]
        left = draws - count + 1
        square = draws / left * _quantile(count, 1 / (1 / left + 1 / spare), level)
        return cls(whiten @ rows, 1.0, whiten @ along(model.data), 0.0, math.sqrt(square), count)


def _quantile(count: float, spare: float, level: float) -> float:
    """Of a sum of `count` squares over a variance that was estimated from `spare` others."""
    return float(chdtri(count, 1 - level) if spare > 1e8 else count * fdtri(count, spare, level))
