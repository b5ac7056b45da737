"""What the rest of the package may ask of an observation on a mesh."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from bregman_hpc.interfaces import Observation
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model.transfer import Transfer


class MeshObservation(Observation):
    """The defaults suit a list of readings, which all ranks hold and which is the same on every mesh."""

    patch: Patch | None = None  # where the observed values form a field
    frames: Sequence[float] = ()  # the times of those fields, if there are several
    known_noise = 0.0  # the δ that follows from the data's own σ
    remarks: Sequence[str] = ()  # what the user should hear once

    @property
    @abstractmethod
    def noise_per_sigma(self) -> float:
        """δ for readings of deviation 1."""

    def nodal(self, y: np.ndarray, frame: int = -1) -> np.ndarray:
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

    def sampled_from(self, other: Any, y: np.ndarray) -> np.ndarray:
        """Likewise from any mesh that covers this one."""
        return y

    def prolonged(self, y: np.ndarray, transfer: Transfer, finer: Any) -> np.ndarray:
        """y for the same observation on a finer level."""
        return y


class StateObservation(MeshObservation):
    """It looks at the states of the built-in equation: one for each instant from t = 0 on, or a steady one.

    A state's *trace* is this rank's share of all that is seen of it, whatever the instant.
    """

    is_last_state = False  # whether y is just that
    emphasis: np.ndarray | None = None  # of a field: each instant's weight in the norm

    @abstractmethod
    def observed(self, states: Iterable[np.ndarray]) -> np.ndarray:
        """It takes all of the states, and keeps none that it does not need."""

    @abstractmethod
    def load(self, instant: int, weighed: np.ndarray) -> np.ndarray | None:
        """The transpose of `observed`, for one state. None stands for 0."""

    @abstractmethod
    def trace(self, state: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def combined(self, coefficients: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """`observed` for the states whose traces are the rows of `coefficients @ traces`."""

    @abstractmethod
    def paired(self, weighed: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """This rank's share of the transpose of `combined`, as coefficients."""

    @abstractmethod
    def local_matrices(self) -> Iterable[sparse.csr_array]:
        """They add up to this rank's share of the norm's matrix for one state."""

    def sees(self, vertices: np.ndarray) -> bool:
        """Whether the marked vertices matter."""
        return True

    def state_tolerance(self, atol: float) -> float:
        """The error of a state that leaves about this error in y."""
        return atol

    def by_position(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each point that is read: its readings, a row of the instants' weights for each, and the point's load."""
        yield from ()
