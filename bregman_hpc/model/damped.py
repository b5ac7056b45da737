"""A preconditioner for a source u(x, t) whose state is seen everywhere and at all times.

S maps such a source into its own space, and has a positive real part. So (I + S*/√α)(I + S/√α) is within a factor of 2
of I + S*S/α, whatever α is. Each factor's inverse is I − T, where T is a sweep of the
same equation with the further reaction 1/√α. The bounds are left to the Krylov method.
"""

import math

import numpy as np

from bregman_hpc.assembly.mass import local_mass
from bregman_hpc.interfaces import Mass
from bregman_hpc.model.entry import Push
from bregman_hpc.model.stepper import Stepper

# I − T cancels, down to √α/‖S‖. A looser solve saves cycles, and spoils the preconditioner for small α.
_ACCURACY = 1e-8


class DampedSweeps:
    cost = 10.0

    def __init__(self, stepper: Stepper) -> None:
        self._plain, self._patch, self._time = stepper, stepper.entry.patch, stepper.time
        self._damped, self._rate = stepper.damped(0 * stepper.capacity), 0.0

    def update(self, mass: Mass, alpha: float) -> None:
        if (rate := 1 / math.sqrt(alpha)) != self._rate:
            self._damped.release()
            self._damped, self._rate = self._plain.damped(rate * local_mass(self._patch)), rate

    def __call__(self, load: np.ndarray) -> np.ndarray:
        """T* r + T (r − T* r)."""
        steps, stepper = self._time.steps, self._damped
        sources = load.reshape(steps, -1) * (self._rate * steps / self._time.end)
        result = np.empty_like(sources)
        back = stepper.backwards(lambda n: sources[n - 1] if n else None, _ACCURACY, 0)
        for row, p in zip(result[::-1], back, strict=False):
            row[:] = p
        sources -= [self._rate * self._patch.mass(row) for row in result]
        states = stepper.forwards(stepper.vertices.zeros(), lambda n, system: Push(sources[n - 1]), _ACCURACY)
        next(states)
        for row, state in zip(result, states, strict=True):
            row += state
        return result.ravel()
