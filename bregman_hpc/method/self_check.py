"""A test of a forward map's adjoint."""

import numpy as np

from bregman_hpc.errors import BregmanError
from bregman_hpc.interfaces import Model


def adjoint_defect(model: Model, direction: np.ndarray, tolerance: float) -> float:
    """How far the adjoint gradient of ½ misfit² is from a central difference, relatively."""
    forward, observation, load = model.forward, model.observation, model.penalty.mass(direction)
    response = forward.apply(load.copy(), None, 1e-12)
    behind, size = observation.norm(model.data), observation.norm(response)
    step = (behind / size if behind else 1.0) if size else 1.0
    ahead = observation.norm(2 * step * response - model.data)
    gradient = forward.adjoint(observation.weigh(step * response - model.data), None, 1e-12)
    slope = model.penalty.space.dot(load, gradient)
    difference = abs(4 * step * slope - (ahead**2 - behind**2)) / (max(ahead, behind) ** 2 or 1.0)
    if not difference <= tolerance:
        raise BregmanError(f"The adjoint gradient and a central difference differ by {difference:.1e}, relatively.")
    return difference
