"""The directions among the data that S can produce, found from random controls."""

from collections.abc import Iterator

import numpy as np

from bregman_hpc.interfaces import ForwardMap, Observation
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.vectors import add_to

# The accuracy of a product, and the share of ‖S‖ below which a direction is left out.
ACCURACY, _NEGLIGIBLE = 1e-9, 1e-8
# The search ends when this many controls in a row bring nothing new.
_MISSES = 3


def directions(
    forward: ForwardMap, control: ControlSpace, observation: Observation, known: list[np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Orthonormal vectors that follow those `known`, which it extends, each with S* of it."""
    weights = np.sqrt(control.lumped())

    def response(stream: int) -> np.ndarray:
        forward.meter.pause()
        return observation.seen(forward.apply(weights * control.uniform(0, stream), None, ACCURACY / 10))

    least, misses = _NEGLIGIBLE * observation.norm(response(0)), 0
    while misses < _MISSES and len(known) < observation.space.count:
        y = response(1 + _MISSES * len(known) + misses)
        for _ in range(2):
            add_to(y, -observation.space.dots(observation.weigh(y), known), known)
        size = observation.norm(y)
        misses = 0 if size > least else misses + 1
        if not misses:
            known.append(y / size)
            yield known[-1], forward.adjoint(observation.weigh(known[-1]), None, ACCURACY)
