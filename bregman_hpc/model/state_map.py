"""What the forward maps on a mesh have in common."""

from abc import abstractmethod

import numpy as np

from bregman_hpc.interfaces import ForwardMap
from bregman_hpc.model.field_observation import FieldObservation
from bregman_hpc.model.sensors import SensorObservation

MeshObservation = FieldObservation | SensorObservation

# The relative tolerance of a solve that is to be exact.
EXACT = 1e-12


class StateMap(ForwardMap):
    @abstractmethod
    def state(self, load: np.ndarray) -> np.ndarray:
        """The whole state at the vertices, at the last time."""

    def adjoints(self, count: int, rtol: float) -> np.ndarray:
        """S* of each of the `count` readings, one to a row."""
        return self.adjoints_of(np.eye(count), rtol)

    def adjoints_of(self, loads: np.ndarray, rtol: float) -> np.ndarray:
        table = np.empty((0, 0))
        for index, load in enumerate(loads):
            self.meter.pause()
            row = self.adjoint(load.copy(), None, rtol)
            if index == 0:
                table = np.empty((len(loads), len(row)))
            table[index] = row
        return table


def state_tolerance(sensors: SensorObservation | None, atol: float) -> float:
    """The error of a state that leaves about this error in what is observed."""
    return atol if sensors is None else 0.1 * atol * float(sensors.sigma.min())
