"""A single reading of a scan that no control explains, such as a camera's hot pixel."""

import numpy as np
from mpi4py import MPI

from bregman_hpc.errors import point_text
from bregman_hpc.model.discretisation import Discretisation

# Gaussian noise stays within 6 of its root mean square, even over 10⁹ readings. Interpolation adds a factor of 1.5.
_FAR = 9.0


def spot_doubts(model: Discretisation, residual: np.ndarray) -> list[str]:
    observation, patch = model.observation, model.observation.patch
    if patch is None:
        return []
    values, lumped = observation.nodal(residual) * patch.touched(), patch.lumped()
    # The mean magnitude, unlike the mean square, is hardly moved by the spot itself.
    usual = 1.25 * patch.vertices.dot(lumped, np.abs(values)) / patch.measure
    worst = (0.0, 0.0, [0.0])
    if len(values):
        index = int(np.argmax(np.abs(values)))
        worst = (abs(float(values[index])), float(values[index]), patch.vertices.coordinates[index].tolist())
    size, value, place = model.domain.comm.allreduce(worst, op=MPI.MAX)
    if size <= _FAR * usual:
        return []
    return [
        f"The data at {point_text(place)} lie {size:.3g} {'below' if value > 0 else 'above'} the fit, which is "
        f"{size / usual:.0f} times the usual residual. A reading there may be faulty: remove it from target.value."
    ]
