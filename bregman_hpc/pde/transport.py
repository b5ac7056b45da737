"""The term v·∇y, stabilised where the mesh does not resolve it.

Galerkin's solution oscillates where the cell Péclet number, |v| h / (2a) along the flow, is above 1. There a cell keeps
the share 1/Pe of Galerkin's term, and takes the rest from the narrow upwind scheme. That has no positive coupling, and
adds no diffusion across a flow that follows edges. Only matrices change, so loads and transposes stay as they are.
"""

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from bregman_hpc.assembly.assembler import Assembler
from bregman_hpc.errors import point_text
from bregman_hpc.mesh.patch import Patch, chunks

# A Péclet number or a ratio of diffusions this near to 1 counts as 1, so that rounding decides nothing.
_ONE = 1 + 1e-6


class Stabilisation(NamedTuple):
    """The largest ratio of the `added` diffusion to the physical one, its place, and the largest Péclet number."""

    added: float
    place: list[float]
    peclet: float

    @property
    def is_doubtful(self) -> bool:
        return self.added > _ONE

    @property
    def remark(self) -> str:
        return (
            f"The mesh does not resolve the flow: the cell Péclet number reaches {self.peclet:.3g}, and stabilising it "
            f"adds up to {self.added:.3g} times the physical diffusion, at {point_text(self.place)}. That smears "
            f"fronts. To add none, multiply mesh.cells by {math.ceil(100 * self.peclet / _ONE) / 100:g}, or raise "
            f"mesh.refine by {math.ceil(math.log2(self.peclet / _ONE))}."
        )


def add_transport(
    assembler: Assembler, cells: Patch, diffusion: np.ndarray, velocity: list[np.ndarray]
) -> tuple[Stabilisation | None, np.ndarray | None]:
    """Returns what it added, and the share of each cell's mass matrices to lump. Both are None if it added nothing.

    A consistent mass would bring positive couplings back. It is all lumped from a Péclet number of 2 on.
    """
    comm, numbers, worst = cells.vertices.comm, np.ones(len(cells)), (0.0, [0.0])
    means = [np.broadcast_to(cells.means(component), len(cells)) for component in velocity]
    diffusion = np.broadcast_to(diffusion, (len(cells), diffusion.shape[-1]))
    for chunk in chunks(len(cells), 65536):
        some, v, a = cells[chunk], np.column_stack([mean[chunk] for mean in means]), diffusion[chunk]
        numbers[chunk] = peclet = _peclet_numbers(some, v, a)
        if len(rows := np.flatnonzero(peclet > 1)):
            added = assembler.add_upwind(some[rows], v[rows] * (1 - 1 / peclet[rows, None]))
            worst = max(worst, _peak(some[rows], _largest_ratios(added, a[rows])))
    largest = comm.allreduce(float(numbers.max(initial=1)), op=MPI.MAX)
    for axis, component in enumerate(velocity):
        assembler.add_derivative(cells, axis, component if largest == 1 else component / numbers[:, None])
    if largest == 1:
        return None, None
    ratio, place = comm.allreduce(worst, op=MPI.MAX)
    return Stabilisation(ratio, place, largest), np.minimum(numbers - 1, 1)


def _peak(cells: Patch, ratios: np.ndarray) -> tuple[float, list[float]]:
    """The largest and its place. Coordinates settle ties, so that neither rounding nor the ranks do."""
    places = cells[np.flatnonzero(ratios * _ONE >= ratios.max())].centroids()
    return float(f"{ratios.max():.7g}"), places[np.lexsort(places.T[::-1])[-1]].tolist()


def _peclet_numbers(cells: Patch, v: np.ndarray, a: np.ndarray) -> np.ndarray:
    """They are 1 where they would be less."""
    d, speed = cells.dimension, np.sqrt(np.einsum("nd,nd->n", v, v))
    along = v / np.where(speed > 0, speed, 1)[:, None]
    spread = a[:, 0] if a.shape[1] == 1 else np.einsum("ni,nij,nj->n", along, a.reshape(-1, d, d), along)
    numbers = np.divide(speed, 2 * spread, out=np.zeros(len(v)), where=speed > 0)
    lengths = cells.diameters()
    suspects = np.flatnonzero(numbers * lengths > 1)
    corners = cells.vertices.coordinates[cells.corners[suspects]]
    lengths[suspects] = np.ptp(np.einsum("nid,nd->ni", corners - corners[:, :1], along[suspects]), axis=1)
    numbers *= lengths
    return np.where(numbers > _ONE, numbers, 1)


def _largest_ratios(added: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Over all directions, from the mean and the variance of the eigenvalues of a⁻¹ added. In 3D it is a bound."""
    d = added.shape[1]
    ratio = added / a[:, :, None] if a.shape[1] == 1 else np.linalg.solve(a.reshape(-1, d, d), added)
    mean = np.einsum("nii->n", ratio) / d
    return mean + np.sqrt((d - 1) * np.maximum(np.einsum("nij,nji->n", ratio, ratio) / d - mean**2, 0))
