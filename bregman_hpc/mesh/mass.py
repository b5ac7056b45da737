"""Mass matrices over parts of a patch, kept simplex by simplex and applied without assembly."""

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from bregman_hpc.mesh import kernels
from bregman_hpc.mesh.patch import Patch, chunks

_NONE = slice(0)


class MassMatrix:
    """The plain mass matrix of the simplices `whole`, plus one small matrix for each of the simplices `rows`."""

    def __init__(self, patch: Patch, whole: np.ndarray | slice, rows: np.ndarray | slice, entries: np.ndarray) -> None:
        self.patch = patch
        self._whole, self._volume = patch.corners[whole], patch.volume[whole]
        self._corners, self._entries = patch.corners[rows], entries

    @classmethod
    def plain(cls, patch: Patch) -> "MassMatrix":
        return cls(patch, slice(None), _NONE, np.empty(0))

    @classmethod
    def weighted(cls, patch: Patch, values: np.ndarray) -> "MassMatrix":
        """(f φ_i, φ_j) for the f that is linear on each simplex, with these values at its corners."""
        n = patch.dimension + 1
        sums = values.sum(axis=1)[:, None, None] + values[:, :, None] + values[:, None, :]
        weights = (1 + np.eye(n)) * patch.volume[:, None, None] / (n * (n + 1) * (n + 2))
        return cls(patch, _NONE, slice(None), sums * weights)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        result = self.patch.vertices.zeros()
        self.patch.kernel("add_mass", kernels.cells(self._whole, self._volume), x, result)
        self.patch.kernel("add_product", len(self._corners), self._corners, self._entries, x, result)
        return self.patch.vertices.accumulate(result)

    def share(self) -> float:
        """The share of the patch that it covers."""
        return float(self.patch.vertices.comm.allreduce(self._volume.sum() + self._entries.sum())) / self.patch.measure

    def assembled(self) -> PETSc.Mat:
        vertices, n = self.patch.vertices, self.patch.dimension + 1
        plain = (1 + np.eye(n)) / (n * (n + 1))
        # Summing the simplices' entries piece by piece keeps the temporary arrays small.
        pieces = [self._summed(self._corners, self._entries)] + [
            self._summed(self._whole[chunk], self._volume[chunk, None, None] * plain)
            for chunk in chunks(len(self._whole), 1 << 17)
        ]
        matrix = PETSc.Mat().create(vertices.comm)
        matrix.setSizes([(vertices.owned, vertices.count)] * 2)
        matrix.setType("aij")
        rows, columns, values = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
        matrix.setPreallocationCOO(vertices.numbers[rows], vertices.numbers[columns])
        matrix.setValuesCOO(values)
        return matrix

    def _summed(self, corners: np.ndarray, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        n, size = corners.shape[1], len(self.patch.vertices.numbers)
        places = (np.repeat(corners, n, axis=1).ravel(), np.tile(corners, n).ravel())
        local = sparse.csr_array((entries.ravel(), places), shape=(size, size)).tocoo()
        return local.row, local.col, local.data
