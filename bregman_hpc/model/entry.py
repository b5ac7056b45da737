"""How a control enters the equation: as a load, or as a value on the boundary."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from bregman_hpc.interfaces import Meter
from bregman_hpc.matrices import from_rows, own_rows, product
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.parallel import total
from bregman_hpc.pde.equation import Equation
from bregman_hpc.pde.solver import PDESolver


class Push(NamedTuple):
    """A right-hand side. `lift` holds the values at the fixed vertices, and `load` allows for those already."""

    load: np.ndarray
    lift: np.ndarray | None = None


class Dual(NamedTuple):
    """The solution of an adjoint system, and what it makes of the control."""

    p: np.ndarray
    gradient: np.ndarray


class System:
    """One matrix of the equation, which it takes over, for a control that is a load. Solves overwrite their input."""

    def __init__(self, entry: "Entry", matrix: PETSc.Mat, meter: Meter) -> None:
        equation = entry.equation
        self.solver = PDESolver(
            equation.domain, matrix, equation.is_fixed, equation.symmetric, meter, upwind=bool(equation.stabilisation)
        )

    def push(self, x: np.ndarray) -> Push:
        """For a control in the form that `Entry.converted` gives."""
        return Push(x)

    def solve(self, push: Push, guess: np.ndarray | None, rtol: float, atol: float) -> np.ndarray:
        state = self.solver.solve(push.load, guess, rtol, atol)
        if push.lift is not None:
            state += push.lift
        return state

    def solve_back(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float) -> Dual:
        """The gradient is the transpose of `push` and `solve`."""
        p = self.solver.solve(load, guess, rtol, atol, True)
        return Dual(p, p)


class _Lifted(System):
    """For a control that is a value. Its gradient is the adjoint's discrete flux."""

    def __init__(self, entry: "Entry", matrix: PETSc.Mat, meter: Meter) -> None:
        patch, vertices = entry.patch, entry.patch.vertices
        self._vertices, self._inside = vertices, patch.touched()
        self._columns, marks = matrix.copy(), matrix.createVecRight()
        marks.array[:] = self._inside[: vertices.owned]
        self._columns.diagonalScale(None, marks)
        rows = own_rows(self._columns)
        self._columns.destroy()
        rows.eliminate_zeros()
        self._columns = from_rows(vertices.comm, rows, vertices.owned)
        self._rows = self._columns.transpose(PETSc.Mat())
        self._amplification = total(vertices.comm, np.abs(rows.data).sum())[0] / patch.measure
        super().__init__(entry, matrix, meter)

    def push(self, x: np.ndarray) -> Push:
        load = self._vertices.zeros()
        load[: self._vertices.owned] = -product(self._columns, x)
        return Push(load, x)

    def solve_back(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float) -> Dual:
        flux = load * self._inside
        p = self.solver.solve(load, guess, rtol, atol / self._amplification, True)
        flux[: self._vertices.owned] -= product(self._rows, p)
        return Dual(p, flux)


class Entry:
    """A source in a region, or a flux through a boundary."""

    is_load = True

    def __init__(self, equation: Equation, patch: Patch) -> None:
        self.equation, self.patch = equation, patch

    def system(self, matrix: PETSc.Mat, meter: Meter) -> System:
        return System(self, matrix, meter)

    def converted(self, x: np.ndarray) -> np.ndarray:
        """The control's load as a system takes it, or a system's gradient as a vector. The map is symmetric."""
        return x


class ValueEntry(Entry):
    """The control's L² projection adds to the fixed values of a boundary."""

    is_load = False

    def system(self, matrix: PETSc.Mat, meter: Meter) -> System:
        return _Lifted(self, matrix, meter)

    def converted(self, x: np.ndarray) -> np.ndarray:
        return self.patch.unmass(x)
