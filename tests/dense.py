"""Linear elements with dense NumPy matrices, which share no code with the package."""

import math
from itertools import combinations

import firedrake as fd
import numpy as np
from mpi4py import MPI


def unit_mesh(dimension, n, comm=MPI.COMM_WORLD):
    """Its side x = 0 has the tag 1, and x = 1 the tag 2."""
    return [fd.UnitIntervalMesh, fd.UnitSquareMesh, fd.UnitCubeMesh][dimension - 1](*[n] * dimension, comm=comm)


class Dense:
    """The whole of `unit_mesh`, on every rank."""

    def __init__(self, dimension, n):
        coordinates = unit_mesh(dimension, n, MPI.COMM_SELF).coordinates
        self.x = coordinates.dat.data_ro.reshape(-1, dimension).copy()
        self.cells = coordinates.cell_node_map().values.copy()
        self._barycentric = np.linalg.inv(np.insert(self.x[self.cells], 0, 1, axis=2))

    def side(self, x):
        faces = [face for cell in self.cells for face in combinations(cell, len(cell) - 1)]
        return np.array([face for face in faces if np.allclose(self.x[list(face), 0], x)])

    def mass(self, simplices=None, weight=lambda x: 1):
        """The weight is taken at the centroids."""
        matrix = np.zeros((len(self.x),) * 2)
        for simplex in self.cells if simplices is None else simplices:
            n = len(simplex)
            size = self._volume(simplex) * weight(self.x[simplex].mean(axis=0))
            matrix[np.ix_(simplex, simplex)] += size * (1 + np.eye(n)) / (n * (n + 1))
        return matrix

    def stiffness(self, diffusion=None, velocity=None):
        d = self.x.shape[1]
        a, v = np.eye(d) if diffusion is None else np.array(diffusion), np.array(velocity or [0] * d)
        matrix = np.zeros((len(self.x),) * 2)
        for cell, slopes in zip(self.cells, self._barycentric[:, 1:], strict=True):
            matrix[np.ix_(cell, cell)] += self._volume(cell) * (slopes.T @ a @ slopes + v @ slopes / (d + 1))
        return matrix

    def at(self, points):
        """The matrix that evaluates a function at these points."""
        matrix = np.zeros((len(points), len(self.x)))
        for row, point in zip(matrix, points, strict=True):
            weights = np.append(1, point) @ self._barycentric
            cell = np.argmax(weights.min(axis=1))
            row[self.cells[cell]] = weights[cell]
        return matrix

    def _volume(self, simplex):
        edges = self.x[simplex[1:]] - self.x[simplex[0]]
        return math.sqrt(np.linalg.det(edges @ edges.T)) / math.factorial(len(edges))


def solved(matrix, load, fixed, values=0):
    matrix, load = matrix.copy(), load.copy()
    matrix[fixed], load[fixed] = np.eye(len(matrix))[fixed], values
    return np.linalg.solve(matrix, load)


def tikhonov(forward, weight, mass, data, alpha):
    """The control at the vertices and its misfit, without bounds."""
    u = np.linalg.lstsq(forward.T @ weight @ forward + alpha * mass, forward.T @ weight @ data, rcond=1e-14)[0]
    residual = forward @ u - data
    return u, math.sqrt(residual @ weight @ residual)


def adjoint_gap(problem):
    """|(S u, w) − (u, S* w)| over ‖S u‖ ‖w‖, for a random u and w."""
    model = problem.model
    load, w = model.penalty.mass(model.penalty.uniform(1)), model.observation.white_noise(2, 0)
    y = model.forward.apply(load.copy(), None, 1e-12)
    p = model.forward.adjoint(model.observation.weigh(w), None, 1e-12)
    gap = model.observation.space.dot(model.observation.weigh(w), y) - model.penalty.space.dot(load, p)
    return abs(gap) / model.observation.norm(y)
