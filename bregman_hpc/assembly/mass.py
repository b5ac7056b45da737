"""Mass matrices over parts of a patch, kept simplex by simplex and applied without assembly."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bregman_hpc.assembly.assembler import Assembler
from bregman_hpc.mesh.patch import Patch, chunks
from bregman_hpc.parallel import total


class MassMatrix:
    """The plain mass matrix of the simplices `whole`, plus one small matrix for each of the simplices `cut`."""

    def __init__(self, patch: Patch, whole: Patch, cut: Patch, entries: np.ndarray) -> None:
        self._patch, self._whole, self._cut, self._entries = patch, whole, cut, entries

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        result = self._patch.vertices.zeros()
        self._whole.loop("add_mass", self._whole.volume, self._patch.vertices.ring, x, result)
        self._cut.loop("add_product", self._entries, x, result)
        return self._patch.vertices.accumulate(result)

    def measures(self) -> list[float]:
        """Of the whole simplices, of the covered parts of the cut ones, and of the cut ones."""
        return total(self._patch.vertices.comm, self._whole.volume.sum(), self._entries.sum(), self._cut.volume.sum())

    def share(self) -> float:
        """The share of the patch that it covers."""
        return sum(self.measures()[:2]) / self._patch.measure

    def pieces(self) -> Iterator[sparse.csr_array]:
        """Matrices on this rank's local vertices that add up to its share."""
        cut = Assembler(self._cut)
        cut.add_matrices(self._cut, self._entries)
        yield cut.local()
        yield from mass_pieces(self._whole)

    def local(self) -> sparse.csr_array:
        return sparse.csr_array(sum(self.pieces()))


def mass_pieces(patch: Patch) -> Iterator[sparse.csr_array]:
    """A large patch comes in quarters, which keeps the temporary arrays small. An empty one gives one piece too."""
    size = max(len(patch.vertices.numbers) * math.factorial(patch.dimension) // 4, 1 << 18)
    return (local_mass(patch[chunk]) for chunk in chunks(max(len(patch), 1), size))


def local_mass(patch: Patch, weight: np.ndarray | None = None, lumping: np.ndarray | None = None) -> sparse.csr_array:
    assembler = Assembler(patch)
    assembler.add_mass(patch, weight, lumping)
    return assembler.local()
