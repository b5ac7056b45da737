"""Mass matrices over parts of a patch, kept simplex by simplex and applied without assembly."""

import numpy as np
from scipy import sparse

from bregman_hpc.mesh.assembly import Assembly
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.parallel import total


class MassMatrix:
    """The plain mass matrix of the simplices `whole`, plus one small matrix for each of the simplices `cut`."""

    def __init__(self, patch: Patch, whole: Patch, cut: Patch, entries: np.ndarray) -> None:
        self._patch, self._whole, self._cut, self._entries = patch, whole, cut, entries

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        result = self._patch.vertices.zeros()
        self._whole.loop("add_mass", self._whole.volume, x, result)
        self._cut.loop("add_product", self._entries, x, result)
        return self._patch.vertices.accumulate(result)

    def measures(self) -> list[float]:
        """Of the whole simplices, of the covered parts of the cut ones, and of the cut ones."""
        return total(self._patch.vertices.comm, self._whole.volume.sum(), self._entries.sum(), self._cut.volume.sum())

    def share(self) -> float:
        """The share of the patch that it covers."""
        return sum(self.measures()[:2]) / self._patch.measure

    def local(self) -> sparse.csr_array:
        """This rank's share, on its local vertices."""
        cut = Assembly(self._cut)
        cut.add_matrices(self._cut, self._entries)
        return local_mass(self._whole) + cut.local()


def local_mass(patch: Patch, weight: np.ndarray | None = None) -> sparse.csr_array:
    assembly = Assembly(patch)
    assembly.add_mass(patch, weight)
    return assembly.local()
