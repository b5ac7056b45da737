"""Fields that are polynomials on each cell, with no continuity. They hold any observed expression of a state."""

import math
from typing import NamedTuple

import firedrake as fd
import numpy as np
from scipy import sparse

from bregman_hpc.fields.points import located
from bregman_hpc.fields.quadrature import rule
from bregman_hpc.interfaces import Space
from bregman_hpc.mesh import numbering
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.patch import Patch, barycentric
from bregman_hpc.parallel import total

# A barycentric coordinate below this is rounding, so the point lies on a facet.
_ON_FACET = 1e-8


class Mass(NamedTuple):
    """The mass matrix of a patch: for each simplex, the nodes of its cell, and their block over its measure."""

    nodes: np.ndarray
    blocks: np.ndarray  # a single one for all cells
    volume: np.ndarray


class Polynomials(Space):
    """A vector holds this rank's nodes, each with all its components. They are equispaced, as a lattice."""

    def __init__(self, domain: Domain, degree: int, components: int) -> None:
        self.domain, self.comm, self.degree, self.components = domain, domain.comm, degree, components
        view = domain.view
        self.firedrake = fd.VectorFunctionSpace(view.mesh, "DG", degree, dim=components, variant="equispaced")
        self._element = fd.FunctionSpace(view.mesh, "DG", degree, variant="equispaced").finat_element.fiat_equivalent
        self._nodes = numbering.cell_nodes(self.firedrake)[view.cell]
        self._corners = numbering.local_points(view.mesh)[numbering.cell_nodes(view.space)[view.cell]]
        self.count = self.comm.allreduce(self._nodes.size * components)
        self._cell_mass = self.mass(domain.cells)
        self._inverse = np.linalg.inv(self._cell_mass.blocks)
        self.embedding = self._embedding()

    def zeros(self) -> np.ndarray:
        return np.zeros(self._nodes.size * self.components)

    def rms(self, x: np.ndarray) -> float:
        squares = (self.by_node(x)[self._nodes] ** 2).sum(axis=2).mean(axis=1)
        return math.sqrt(total(self.comm, squares @ self.domain.cells.volume)[0] / self.domain.cells.measure)

    def stored(self, x: np.ndarray) -> None:
        """The nodes have no order that is the same on any ranks, and one solve brings the values back."""
        return

    def by_node(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(-1, self.components)

    def points(self) -> np.ndarray:
        return self.embedding @ self.domain.vertices.coordinates

    def mass(self, patch: Patch) -> Mass:
        cells = np.arange(len(patch)) if patch.cell is None else patch.cell
        nodes, weights, _ = rule(patch.dimension, 2 * self.degree)
        if patch.is_boundary:
            basis = self._basis(cells, patch.points(nodes).reshape(len(patch), len(nodes), self.domain.dimension))
        else:
            basis = self._tabulated(nodes)
        return Mass(self._nodes[cells], basis.swapaxes(-1, -2) @ (weights[:, None] * basis), patch.volume)

    def weigh(self, mass: Mass, x: np.ndarray) -> np.ndarray:
        loads = mass.blocks @ self.by_node(x)[mass.nodes] * mass.volume[:, None, None]
        sums = [
            np.bincount(mass.nodes.ravel(), loads[..., i].ravel(), self._nodes.size) for i in range(self.components)
        ]
        return np.column_stack(sums).astype(float, copy=False).ravel()

    def unweigh(self, load: np.ndarray) -> np.ndarray:
        """The field with this load over all cells."""
        return self.weigh(Mass(self._nodes, self._inverse, 1 / self._cell_mass.volume), load)

    def seen(self, mass: Mass) -> np.ndarray:
        """The nodes whose values count on a patch."""
        diagonal = np.broadcast_to(np.diagonal(mass.blocks, axis1=-1, axis2=-2), mass.nodes.shape)
        return np.isin(np.arange(self._nodes.size), mass.nodes[diagonal > _ON_FACET])

    def at_vertices(self, x: np.ndarray, seen: np.ndarray | float = 1.0) -> list[np.ndarray]:
        """Each component's mean over the cells that meet at a vertex, of the nodes that are `seen`."""
        vertices, weights = self.domain.vertices, seen * np.ones(self._nodes.size)
        at_vertex = self.embedding == 1
        counts, *sums = (vertices.accumulate(v @ at_vertex) for v in (weights, *(weights * self.by_node(x).T)))
        return [vertices.update(values / np.maximum(counts, 1)) for values in sums]

    def picture(self, x: np.ndarray, seen: np.ndarray | float = 1.0) -> np.ndarray:
        """A number for each vertex: the value of a scalar, and the length of anything else."""
        components = self.at_vertices(x, seen)
        return components[0] if len(components) == 1 else np.linalg.norm(components, axis=0)

    def evaluation(self, points: np.ndarray) -> sparse.csr_array:
        """This rank's share of a scalar's values at points that all ranks pass. Where cells meet, it is their mean."""
        vertices, corners = self.domain.vertices, self.domain.cells.corners
        found = located(self.domain, points).matrix.tocoo()
        shares = zip(*self.comm.allgather((found.row, vertices.numbers[found.col], found.data)), strict=True)
        point, number, weight = map(np.concatenate, shares)
        is_here, order = np.isin(number, vertices.numbers), np.argsort(vertices.numbers)
        local = order[np.searchsorted(vertices.numbers, number[is_here], sorter=order)]
        weights = sparse.csr_array((weight[is_here], (point[is_here], local)), (len(points), len(vertices.numbers)))
        # A cell holds a point if its corners have all of that point's weight.
        held = (weights @ _rows(np.ones(corners.shape), corners, len(vertices.numbers)).T).tocoo()
        point, cells = (index[held.data > 1 - _ON_FACET] for index in (held.row, held.col))
        basis = self._basis(cells, (weights @ vertices.coordinates)[point, None])[:, 0]
        basis /= self.comm.allreduce(np.bincount(point, minlength=len(points)))[point, None]
        by_point = _rows(np.ones((len(point), 1)), point[:, None], len(points))
        return sparse.csr_array(by_point.T @ _rows(basis, self._nodes[cells], self._nodes.size))

    def _embedding(self) -> sparse.csr_array:
        """From the values of a P1 function at our vertices to its values at the nodes."""
        reference = np.array([next(iter(node.get_point_dict())) for node in self._element.dual_basis()])
        theirs = np.column_stack([1 - reference.sum(axis=1), reference])
        corners, vertices = self.domain.cells.corners, self.domain.vertices
        same = np.abs(self._corners[:, :, None] - vertices.coordinates[corners][:, None]).sum(axis=3).argmin(axis=2)
        columns = np.empty((self._nodes.size, corners.shape[1]), dtype=np.int32)
        weights = np.empty(columns.shape)
        columns[self._nodes] = np.take_along_axis(corners, same, axis=1)[:, None]
        weights[self._nodes] = np.rint(theirs * self.degree) / self.degree
        return _rows(weights, columns, len(vertices.numbers))

    def _basis(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """For each cell and each of its points, the values of its basis functions."""
        return self._tabulated(barycentric(self._corners[cells], points))

    def _tabulated(self, coordinates: np.ndarray) -> np.ndarray:
        """At barycentric coordinates, which stand along the last axis."""
        dimension, shape = self.domain.dimension, (*coordinates.shape[:-1], self._nodes.shape[1])
        if not coordinates.size:
            return np.empty(shape)
        return self._element.tabulate(0, coordinates[..., 1:].reshape(-1, dimension))[(0,) * dimension].T.reshape(shape)


def _rows(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel().copy(), starts), shape=(len(values), width))
