"""A preconditioner for small α: the exact inverse of Newton's operator with S taken from a coarse mesh."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from bregman_hpc.assembly.mass import mass_pieces
from bregman_hpc.errors import ConvergenceError
from bregman_hpc.interfaces import Mass
from bregman_hpc.krylov import factorisation, reason, set_up
from bregman_hpc.matrices import from_rows, own_rows, summed
from bregman_hpc.memory import release_freed
from bregman_hpc.mesh.domain import COARSE_VERTICES
from bregman_hpc.mesh.interpolation import composed
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.mesh.vertices import Vertices
from bregman_hpc.pde.multigrid import transposed
from bregman_hpc.pde.solver import PDESolver

# By dimension: the most unknowns that are worth a factorisation. More save PDE solves, and take memory.
_LARGEST = {1: math.inf, 2: 300_000, 3: 30_000}
# Its cost, in multigrid cycles on as many unknowns. A higher figure makes Newton's method wait longer before using it.
_CYCLES = {1: 30, 2: 100, 3: 1000}
_SUBSET = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN


def coarse_correction(
    solver: PDESolver, controlled: Patch, observed: Callable[[], Iterable[sparse.csr_array]], factor: float = 1.0
) -> "CoarseCorrection | None":
    """For S = factor·K⁻¹. `observed` gives this rank's share of the observation's matrix, in pieces."""
    sizes, dimension = [level.matrix.size[0] for level in solver.levels], solver.domain.dimension
    depth = next((i for i, size in enumerate(sizes) if size <= COARSE_VERTICES[dimension]), len(sizes) - 1)
    if solver.upwind:  # a fast flow carries fine patterns far, so a coarser level would do more harm than good
        depth = 0
    return (
        CoarseCorrection(solver, depth, controlled, observed, factor) if sizes[depth] <= _LARGEST[dimension] else None
    )


class CoarseCorrection:
    """(I + S*S χ/α)⁻¹ r = r − p/α, where K y + M_I p/α = M_I r and Kᵀp = M y. Its options prefix is `coarse_`.

    Each coarse vertex has two unknowns side by side: y, and p scaled so that both couplings are alike in size.
    """

    def __init__(
        self,
        solver: PDESolver,
        depth: int,
        controlled: Patch,
        observed: Callable[[], Iterable[sparse.csr_array]],
        factor: float,
    ) -> None:
        self._stiffness, self._fixed = solver.levels[depth].matrix.copy(), solver.levels[depth].fixed
        self._prolongations, self._fine = solver.domain.prolongations[:depth], solver.domain.vertices
        self._controlled, self._observed, self._gain = controlled, observed, factor / solver.scale
        self.cost = 2 + _CYCLES[solver.domain.dimension] * self._stiffness.size[0] / self._fine.count
        self._ksp: PETSc.KSP | None = None

    def update(self, mass: Mass, alpha: float) -> None:
        matrix, stiffness, observation, balance = self._system
        coupling = abs(self._gain) / math.sqrt(alpha)
        self._scale = coupling * balance
        inactive = self._block(mass.pieces(), 0, 1)
        matrix.zeroEntries()
        for weight, term in ((1, stiffness), (coupling * balance, inactive), (-coupling / balance, observation)):
            matrix.axpy(weight, term, _SUBSET)
        inactive.destroy()
        if self._ksp is None:
            self._ksp = PETSc.KSP().create(matrix.comm)
            self._ksp.setOperators(matrix)
            set_up(self._ksp, "coarse_", factorisation("", matrix, definite=False))
            release_freed()

    def __call__(self, load: np.ndarray) -> np.ndarray:
        assert self._ksp
        (coarse, prolongation), (solution, rhs) = self._transfer, self._vectors
        rhs.array[::2] = coarse.accumulate(load @ prolongation)[: coarse.owned]
        self._ksp.solve(rhs, solution)
        if self._ksp.reason < 0:
            raise ConvergenceError(f"The coarse preconditioner's solve failed: {reason(self._ksp)}.")
        return prolongation @ coarse.extended(self._scale * solution.array_r[1::2])

    @cached_property
    def _vectors(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        return self._system[0].createVecs()

    @cached_property
    def _transfer(self) -> tuple[Vertices, sparse.csr_array]:
        """The coarse vertices that this rank touches, and the interpolation from the free ones to its fine ones."""
        return composed(self._fine, self._prolongations, ~self._fixed)

    @cached_property
    def _system(self) -> tuple[PETSc.Mat, PETSc.Mat, PETSc.Mat, float]:
        """A matrix with room for every inactive set, the terms that stay, and the factor that balances the masses."""
        stiffness = self._stiffness
        diagonal = [sparse.kron(own_rows(m), _unit(i, i)) for i, m in enumerate((stiffness, transposed(stiffness)))]
        both = from_rows(
            stiffness.comm.tompi4py(), sparse.csr_array(diagonal[0] + diagonal[1]), 2 * stiffness.local_size[0]
        )
        control, observation = self._block(mass_pieces(self._controlled), 0, 1), self._block(self._observed(), 1, 0)
        matrix = both.copy()
        for term in (control, observation):
            matrix.axpy(1, term, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        sizes = [term.norm(PETSc.NormType.INFINITY) or 1.0 for term in (observation, control)]
        return matrix, both, observation, math.sqrt(sizes[0] / sizes[1])

    def _block(self, pieces: Iterable[sparse.csr_array], row: int, column: int) -> PETSc.Mat:
        coarse, prolongation = self._transfer
        restricted = sparse.csr_array(sum((piece @ prolongation).T.tocsr() @ prolongation for piece in pieces))
        numbers = (2 * coarse.numbers[:, None] + np.arange(2, dtype=PETSc.IntType)).ravel()
        return summed(coarse.comm, sparse.kron(restricted, _unit(row, column), "csr"), numbers, 2 * coarse.owned)


def _unit(row: int, column: int) -> sparse.csr_array:
    return sparse.csr_array(([1.0], ([row], [column])), shape=(2, 2))
