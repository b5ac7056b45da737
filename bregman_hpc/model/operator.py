"""S from a user's pair of functions, which map a control to some readings and back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import ArrayLike

from bregman_hpc.errors import InputError
from bregman_hpc.fields.evaluation import named
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model import tabulated
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.model.nodal import NodalSpace
from bregman_hpc.model.readings import Readings, column
from bregman_hpc.model.statement import Mapped, Statement
from bregman_hpc.model.users_map import UsersMap
from bregman_hpc.parallel import together

# The ranks' readings may differ by this share, as sums in another order do.
_ALIKE = 1e-9


@dataclass(frozen=True)
class Functions:
    """The arguments of `Problem.from_operator` that make S."""

    apply: Callable[[fd.Function], ArrayLike]
    adjoint: Callable[[np.ndarray], Any]
    data: ArrayLike
    sigma: ArrayLike | None

    def __call__(self, space: NodalSpace, control: ControlSpace, statement: Statement) -> Mapped:
        for name in ("apply", "adjoint"):
            if not callable(getattr(self, name)):
                raise InputError(f"must be a function, not {type(getattr(self, name)).__name__}.", name)
        domain, patch, readings = space.domain, control.layers[0].patch, self._readings(space.domain)
        forward = OperatorMap(self, domain, patch if patch.is_boundary else domain.cells, control, readings)
        return Mapped(tabulated.where_it_pays(forward, control, readings), readings, readings.values / readings.sigma)

    def _readings(self, domain: Domain) -> Readings:
        with named("data"), together(domain.comm):
            values = column("the array", self.data, None)
            if not (len(values) and np.isfinite(values).all()):
                raise InputError("must hold at least one reading, and finite numbers only.")
        values = _alike(domain, values, "data")
        with named("sigma"), together(domain.comm):
            sigma = None if self.sigma is None else column("the array", self.sigma, len(values))
            if sigma is not None and not (np.isfinite(sigma) & (sigma > 0)).all():
                raise InputError("must be finite and > 0.")
        sigma = None if sigma is None else _alike(domain, sigma, "sigma")
        return Readings(domain.comm, values, sigma, np.arange(len(values)))


class OperatorMap(UsersMap):
    """Each call of one of the functions counts as a solve."""

    def __init__(
        self, functions: Functions, domain: Domain, support: Patch, control: ControlSpace, readings: Readings
    ) -> None:
        super().__init__(domain, support, control, readings)
        self._functions, self._sigma = functions, readings.sigma

    @cached_property
    def offset(self) -> np.ndarray:
        return np.zeros(len(self._sigma))

    def apply(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        return self.users_state(load) / self._sigma

    def adjoint(self, load: np.ndarray, guess: np.ndarray | None, rtol: float, atol: float = 0.0) -> np.ndarray:
        self._count()
        functional, dual = self._functions.adjoint(load / self._sigma), self._domain.view.space.dual()
        if isinstance(functional, ufl.BaseForm) and not isinstance(functional, fd.Cofunction):
            functional = fd.assemble(functional)
        with together(self._domain.comm):
            if not (isinstance(functional, fd.Cofunction) and functional.function_space() == dual):
                raise InputError(
                    "must return a Cofunction on the mesh's P1 space, as assemble gives for a linear form with a P1 "
                    f"test function. It returned this {type(functional).__name__}: {functional}",
                    "adjoint",
                )
            if not np.isfinite(functional.dat.data_ro).all():
                raise InputError("returned a value that is not finite.", "adjoint")
        return self.represented(functional)

    def state(self, load: np.ndarray) -> None:
        return None

    def users_state(self, load: np.ndarray) -> np.ndarray:
        self._count()
        returned = self._functions.apply(self.projected(load))
        with named("apply"), together(self._domain.comm):
            readings = column("its result", returned, None)
            if len(readings) != len(self._sigma):
                raise InputError(f"returned {len(readings)} readings, but data has {len(self._sigma)}.")
            if not np.isfinite(readings).all():
                raise InputError("returned a reading that is not finite.")
        return _alike(self._domain, readings, "apply")

    def _count(self) -> None:
        self.meter.solves += 1
        self.meter.cycles += 1


def _alike(domain: Domain, values: np.ndarray, name: str) -> np.ndarray:
    """The first rank's values, if the others have the same."""
    first = domain.comm.bcast(values)
    with together(domain.comm):
        if values.shape != first.shape or np.abs(values - first).max() > _ALIKE * np.abs(first).max():
            raise InputError(
                "must give the same numbers on all ranks. Sum or broadcast them over the mesh's comm.", name
            )
    return first
