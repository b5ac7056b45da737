"""P1 functions and their loads between a mesh and a coarser level of it."""

import numpy as np
from scipy import sparse

from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.interpolation import composed
from bregman_hpc.mesh.vertices import Vertices


class Transfer:
    """The two domains may be the same."""

    def __init__(self, fine: Domain, coarse: Domain) -> None:
        self._fine, self._coarse = fine, coarse
        self._prolongations = fine.prolongations[: len(fine.prolongations) - len(coarse.prolongations)]

    @property
    def is_identity(self) -> bool:
        return not self._prolongations

    def prolong(self, x: np.ndarray) -> np.ndarray:
        if self.is_identity:
            return x
        for prolongation in reversed(self._prolongations):
            x = prolongation.prolonged(x)
        return self._fine.vertices.extended(x)

    def matrix(self) -> tuple[Vertices, sparse.csr_array]:
        """The coarse vertices that this rank's fine ones depend on, and `prolong` from those."""
        return composed(self._fine.vertices, self._prolongations)

    def restrict_load(self, load: np.ndarray) -> np.ndarray:
        """The transpose of `prolong`."""
        for prolongation in self._prolongations:
            load = prolongation.restricted(load)
        coarse = self._coarse.vertices.zeros()
        coarse[: len(load)] = load
        return coarse

    def restrict(self, x: np.ndarray) -> np.ndarray:
        """The L² projection."""
        return x if self.is_identity else self._coarse.cells.unmass(self.restrict_load(self._fine.cells.mass(x)))
