"""P1 matrices: each rank's share over its own simplices."""

from pathlib import Path

import numpy as np
from scipy import sparse

from bregman_hpc.mesh.patch import Patch

_SOURCE = Path(__file__).with_name("assembler.c")


class Assembler:
    """Sums terms over a patch, or over parts and facets of it.

    A coefficient has a row of corner values for each simplex, or one row for all.
    """

    def __init__(self, patch: Patch) -> None:
        self._vertices, size, n = patch.vertices, len(patch.vertices.numbers), patch.dimension + 1
        starts, work = np.empty(size + 1, np.int32), np.zeros(len(patch) * n + 2 * size + 2, np.int32)
        columns = np.empty(len(patch) * n * (n - 1) + size, np.int32)
        self._geometry = self._vertices.coordinates, self._vertices.ring
        self._kernel = self._vertices.kernels(_SOURCE, n)
        self._kernel("pattern", len(patch), patch.corners, size, work, starts, columns)
        self._rows = starts, columns[: starts[-1]].copy(), np.zeros(starts[-1])

    def add_matrices(self, patch: Patch, matrices: np.ndarray) -> None:
        self._add("add_matrices", patch, matrices)

    def add_mass(self, patch: Patch, weight: np.ndarray | None = None, lumping: np.ndarray | None = None) -> None:
        """`lumping` is the share to lump on each cell of the mesh. A facet takes its cell's."""
        lumping = lumping if lumping is None or patch.cell is None else lumping[patch.cell]
        weight = np.ones(patch.dimension + 1) if weight is None else weight
        self._add("add_mass", patch, patch.volume, self._vertices.ring, weight, _stride(weight), lumping)

    def add_diffusion(self, patch: Patch, entries: np.ndarray) -> None:
        """A row of `entries` is a number, or a matrix."""
        self._add("add_diffusion", patch, *self._geometry, entries, entries.shape[-1], _stride(entries))

    def add_derivative(self, patch: Patch, axis: int, weight: np.ndarray) -> None:
        self._add("add_derivative", patch, *self._geometry, axis, weight, _stride(weight))

    def add_upwind(self, patch: Patch, velocity: np.ndarray) -> np.ndarray:
        """For a row of components on each cell. Returns the matrix of diffusion that it adds on each."""
        added = np.zeros((*velocity.shape, patch.dimension))
        self._add("add_upwind", patch, self._vertices.coordinates, patch.volume, velocity, added)
        return added

    def local(self) -> sparse.csr_array:
        """This rank's share, on its local vertices. It ends the assembly."""
        starts, columns, values = self._rows
        size = len(starts) - 1
        self._kernel("drop_rounding", size, *self._rows)
        matrix = sparse.csr_array((values, columns, starts), shape=(size, size))
        matrix.eliminate_zeros()
        return matrix

    def _add(self, name: str, patch: Patch, *arguments: object) -> None:
        self._vertices.kernels(_SOURCE, patch.dimension + 1)(name, len(patch), patch.corners, *arguments, *self._rows)


def _stride(coefficient: np.ndarray) -> int:
    return coefficient.shape[1] if coefficient.ndim == 2 else 0
