"""What the rest of the package may ask of an observation on a mesh."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from bregman_hpc.interfaces import Observation
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model.transfer import Transfer


class MeshObservation(Observation):
    """The defaults suit a list of readings, which all ranks hold and which is the same on every mesh."""

    patch: Patch | None = None  # where the observed values form a field
    known_noise = 0.0  # the δ that follows from the data's own σ
    remarks: Sequence[str] = ()  # what the user should hear once

    @property
    @abstractmethod
    def noise_per_sigma(self) -> float:
        """δ for readings of deviation 1."""

    def nodal(self, y: np.ndarray) -> np.ndarray:
        """Values at the vertices of `patch`, for a picture of y."""
        return y

    def state_of(self, y: np.ndarray) -> np.ndarray | None:
        """The last state at the vertices, if y holds all of it."""
        return None

    def columns(self, target: np.ndarray, fitted: np.ndarray | None) -> dict[str, Any]:
        """A table with a row for each reading, in the user's units. It is empty for a field."""
        return {}

    def sensors(self) -> dict[str, np.ndarray]:
        """The readings of each sensor, by its name or place."""
        return {}

    def taken_from(self, other: Any, y: np.ndarray, transfer: Transfer) -> np.ndarray:
        """Another observation's y for this one, which is of the same kind, on the same mesh or a coarser level."""
        return y

    def prolonged(self, y: np.ndarray, transfer: Transfer) -> np.ndarray:
        """y for the same observation on a finer level."""
        return y
