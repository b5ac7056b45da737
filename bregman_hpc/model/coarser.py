"""The same problem on a coarse level of the mesh's hierarchy."""

import numpy as np

from bregman_hpc.mesh.domain import Domain
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.model.field_observation import FieldObservation


class CoarseLevel:
    def __init__(self, fine: Discretisation, model: Discretisation) -> None:
        self.model, self._observation = model, fine.observation
        self._fine: Domain = fine.domain
        depth = len(fine.domain.prolongations) - len(model.domain.prolongations)
        self._prolongations = fine.domain.prolongations[:depth]

    def restrict(self, q: np.ndarray) -> np.ndarray:
        """The L² projection."""
        return self.model.domain.cells.unmass(self._restricted(self._fine.cells.mass(q)))

    def prolong(self, q: np.ndarray) -> np.ndarray:
        for prolongation in reversed(self._prolongations):
            q = prolongation.prolonged(q)
        return self._fine.vertices.extended(q)

    def restrict_data(self, y: np.ndarray) -> np.ndarray:
        """The L² projection on the observed part. Readings stay as they are."""
        if not isinstance(self.model.observation, FieldObservation):
            return y
        return self.model.observation.patch.unmass(self._restricted(self._observation.weigh(y)))

    def prolong_data(self, y: np.ndarray) -> np.ndarray:
        return self.prolong(y) if isinstance(self.model.observation, FieldObservation) else y

    def _restricted(self, load: np.ndarray) -> np.ndarray:
        for prolongation in self._prolongations:
            load = prolongation.restricted(load)
        coarse = self.model.domain.vertices.zeros()
        coarse[: len(load)] = load
        return coarse
