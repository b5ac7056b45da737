"""The P1 functions of a mesh, as a space of the method."""

import math
from typing import Any

import numpy as np

from bregman_hpc.interfaces import Space
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.parallel import total


class NodalSpace(Space):
    def __init__(self, domain: Domain) -> None:
        self.comm, self.count, self.domain = domain.comm, domain.vertices.count, domain

    def zeros(self) -> np.ndarray:
        return self.domain.vertices.zeros()

    def rms(self, x: np.ndarray) -> float:
        own = x[: self.domain.vertices.owned]
        return math.sqrt(total(self.comm, np.einsum("i,i,i", own, own, self.domain.shares))[0])


class CoarseSpace(NodalSpace):
    """A snapshot's arrays belong to the fine mesh, so it holds these few values as a list, in sorted order."""

    def stored(self, x: np.ndarray) -> Any:
        return np.concatenate(self.comm.allgather(self.domain.vertices.order.sort(x))).tolist()

    def restored(self, stored: Any) -> np.ndarray:
        order = self.domain.vertices.order
        return order.unsort(np.array(stored[order.start : order.start + order.size]))
