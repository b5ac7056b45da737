"""What the forward maps from a user's forms and from a user's functions have in common."""

import math
from functools import cached_property

import firedrake as fd
import numpy as np

from bregman_hpc.interfaces import Meter
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.model.observation import MeshObservation
from bregman_hpc.model.state_map import EXACT, StateMap


class UsersMap(StateMap):
    """The control has kinks inside cells, so the user's code gets its L² projection onto P1 on `support`."""

    wants_sketch = may_miss_constants = True

    def __init__(self, domain: Domain, support: Patch, control: ControlSpace, observation: MeshObservation) -> None:
        self.meter, self._domain, self._support = Meter(), domain, support
        self._control, self._observation = control, observation

    def projected(self, load: np.ndarray) -> fd.Function:
        return self._domain.view.function(self._support.unmass(load), "control")

    def represented(self, functional: fd.Cofunction) -> np.ndarray:
        """The transpose of `projected`."""
        load = self._domain.view.values(functional)
        load[self._domain.vertices.owned :] = 0
        return self._support.unmass(load)

    def adjoint_defect(self) -> float:
        return self._defect

    @cached_property
    def _defect(self) -> float:
        """Compares (S u, r) with (u, S* r). Two rough controls, one with a mean, also show a map that is not linear."""
        control, observation, defect = self._control, self._observation, 0.0
        weighed = observation.weigh(observation.white_noise(0, 1))
        loads = [control.mass(mean + control.uniform(0, 1 + mean)) for mean in (0, 1)]
        responses = [self.apply(load.copy(), None, EXACT) for load in loads]
        p = self.adjoint(weighed.copy(), None, EXACT)
        for load, y in zip(loads, responses, strict=True):
            there, back = observation.space.dot(weighed, y), control.space.dot(load, p)
            usual = observation.norm(y) / math.sqrt(observation.space.count)  # of a product with noise of norm 1
            defect = max(defect, abs(there - back) / (max(usual, abs(there), abs(back)) or 1.0))
        return defect
