"""The forward map of a user's forms."""

from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np
from scipy import sparse

from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.model.forms.observation import flattened
from bregman_hpc.model.forms.polynomials import Polynomials
from bregman_hpc.model.forms.solver import FormSolver, Output
from bregman_hpc.model.forms.vectors import entries, fill, times
from bregman_hpc.model.observation import MeshObservation
from bregman_hpc.model.state_map import EXACT
from bregman_hpc.model.users_map import UsersMap

if TYPE_CHECKING:
    from bregman_hpc.model.forms.forms import Forms


class FormMap(UsersMap):
    """S is the load form, the solve, and the projection of what is observed onto `polynomials`.

    With sensors, `reader` holds this rank's share of the map from those to the readings.
    """

    def __init__(
        self,
        forms: "Forms",
        support: Patch,
        control: ControlSpace,
        observation: MeshObservation,
        polynomials: Polynomials,
        reader: sparse.csr_array | None,
    ) -> None:
        super().__init__(polynomials.domain, support, control, observation)
        self._polynomials, self._reader = polynomials, reader
        tested = fd.inner(flattened(forms.observed), fd.TestFunction(polynomials.firedrake)) * fd.dx
        self._loading, self._observing = (fd.assemble(form, mat_type="nest").petscmat for form in (forms.load, tested))
        self._solver = FormSolver(forms.a, forms.bcs, forms.solver_parameters, forms.nullspace, self.meter)
        self._forward, self._backward = Output(self._observed, observation.space), Output(self._felt, control.space)
        self._whole = Output(self._field, polynomials)
        self.adjoint_defect()  # an equation without a unique solution shows now
        lift = fd.Function(self._solver.space)
        for bc in forms.bcs:
            bc.apply(lift)
        known = 0 * entries(lift) if forms.source is None else entries(fd.assemble(forms.source))
        if self._domain.comm.allreduce(int(entries(lift).any())):
            known -= entries(fd.assemble(fd.action(forms.a, lift)))
        self._uncontrolled = entries(lift) + self._solver.solve(known, self._whole, EXACT)[0]
        self._offset = self._observed(self._uncontrolled)

    @property
    def offset(self) -> np.ndarray:
        return self._offset

    def apply(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        return self._solver.solve(self._rhs(load), self._forward, rtol, atol)[1]

    def adjoint(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        field = self._polynomials.unweigh(load if self._reader is None else load @ self._reader)
        return self._solver.solve(times(self._observing, field, True), self._backward, rtol, atol, transposed=True)[1]

    def state(self, load: np.ndarray) -> np.ndarray:
        """What is observed, on the whole mesh."""
        return self._polynomials.picture(self._field(entries(self.users_state(load))))

    def users_state(self, load: np.ndarray) -> fd.Function:
        state = fd.Function(self._solver.space, name="state")
        return fill(state, self._uncontrolled + self._solver.solve(self._rhs(load), self._whole, EXACT)[0])

    def _rhs(self, load: np.ndarray) -> np.ndarray:
        return times(self._loading, entries(self.projected(load)))

    def _felt(self, adjoint: np.ndarray) -> np.ndarray:
        return self.represented(
            fill(fd.Cofunction(self._domain.view.space.dual()), times(self._loading, adjoint, True))
        )

    def _field(self, state: np.ndarray) -> np.ndarray:
        return self._polynomials.unweigh(times(self._observing, state))

    def _observed(self, state: np.ndarray) -> np.ndarray:
        field = self._field(state)
        return field if self._reader is None else self._domain.comm.allreduce(self._reader @ field)
