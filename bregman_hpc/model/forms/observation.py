"""An expression of the state, compared with a target in L² on a region or a boundary."""

import math
from numbers import Real
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from bregman_hpc.errors import InputError, point_text
from bregman_hpc.fields.evaluation import Field
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model.field_observation import FieldObservation
from bregman_hpc.model.forms.polynomials import Polynomials
from bregman_hpc.model.nodal import NodalSpace
from bregman_hpc.model.observation import MeshObservation
from bregman_hpc.model.transfer import Transfer
from bregman_hpc.parallel import together


class PolynomialObservation(MeshObservation):
    """Noise, and what goes between meshes, is P1 in each component, so that it does not depend on the partition."""

    space: Polynomials
    patch: Patch

    def __init__(self, space: Polynomials, patch: Patch) -> None:
        self.space, self.patch, self._mass = space, patch, space.mass(patch)
        self._seen, self.linear = space.seen(self._mass), FieldObservation(NodalSpace(space.domain), patch, None)

    def weigh(self, y: np.ndarray) -> np.ndarray:
        return self.space.weigh(self._mass, y)

    def seen(self, y: np.ndarray) -> np.ndarray:
        self.space.by_node(y)[~self._seen] = 0
        return y

    def nodal(self, y: np.ndarray, frame: int = -1) -> np.ndarray:
        return self.space.picture(y, self._seen)

    def white_noise(self, seed: int, stream: int) -> np.ndarray:
        count, order = self.space.components, self.patch.vertices.order
        noise = self.embedded([order.uniform(seed, stream * count + i) for i in range(count)])
        return noise / self.norm(noise)

    @property
    def noise_per_sigma(self) -> float:
        return math.sqrt(self.space.components) * self.linear.noise_per_sigma

    def is_patterned(self, residual: np.ndarray, noise: np.ndarray) -> bool:
        return any(map(self.linear.is_patterned, self.components(residual), self.components(noise)))

    def taken_from(self, other: "PolynomialObservation", y: np.ndarray, transfer: Transfer) -> np.ndarray:
        if transfer.is_identity:
            return y
        return self.embedded([self.patch.unmass(transfer.restrict_load(load)) for load in other.loads(y)])

    def sampled_from(self, other: "PolynomialObservation", y: np.ndarray) -> np.ndarray:
        return self.embedded([self.linear.sampled_from(other.linear, x) for x in other.components(y)])

    def prolonged(self, y: np.ndarray, transfer: Transfer, finer: "PolynomialObservation") -> np.ndarray:
        if transfer.is_identity:
            return y
        return finer.embedded([transfer.prolong(self.patch.unmass(load)) for load in self.loads(y)])

    def components(self, y: np.ndarray) -> list[np.ndarray]:
        """At the vertices."""
        return self.space.at_vertices(y, self._seen)

    def embedded(self, components: list[np.ndarray]) -> np.ndarray:
        """From P1 functions."""
        return (self.space.embedding @ np.column_stack(components)).ravel()

    def loads(self, y: np.ndarray) -> list[np.ndarray]:
        """Each component's load on the P1 functions."""
        weighed = self.space.by_node(self.weigh(y))
        return [self.patch.vertices.accumulate(load @ self.space.embedding) for load in weighed.T]

    def interpolated(self, target: Field, shape: tuple[int, ...]) -> np.ndarray:
        """A target for an expression of this shape, at the nodes. It need not be defined where it is not compared."""
        values, points = self.space.by_node(self.space.zeros()), self.space.points()[self._seen]
        if isinstance(target, Real):
            values[self._seen] = target
        elif callable(target) and not isinstance(target, ufl.core.expr.Expr):
            with together(self.space.comm):
                found = np.asarray(target(points), dtype=float) if len(points) else np.empty((0, *shape))
                if found.shape != (len(points), *shape):
                    raise InputError(
                        f"must give the shape {(len(points), *shape)} for these points, not {found.shape}."
                    )
            values[self._seen] = found.reshape(len(points), self.space.components)
        else:
            values[self._seen] = self._of_expression(_expression(target, shape))[self._seen]
        with together(self.space.comm):
            if len(faults := np.flatnonzero(~np.isfinite(values[self._seen]).all(axis=1))):
                raise InputError(f"must be finite, but is not at {point_text(points[faults[0]])}.")
        return values.ravel()

    def _of_expression(self, expression: Any) -> np.ndarray:
        """It is NaN where a Function on another mesh does not reach."""
        domain = self.space.domain
        expression = domain.coarsened(flattened(expression))
        is_foreign = any(mesh is not domain.mesh for mesh in ufl.domain.extract_domains(expression))
        options = {"allow_missing_dofs": True, "default_missing_val": np.nan} if is_foreign else {}
        return self.space.by_node(fd.assemble(fd.interpolate(expression, self.space.firedrake, **options)).dat.data_ro)


def flattened(expression: Any) -> Any:
    """Its components, as one vector."""
    return ufl.as_vector([expression[index] if index else expression for index in np.ndindex(expression.ufl_shape)])


def _expression(target: Field, shape: tuple[int, ...]) -> Any:
    if not isinstance(target, ufl.core.expr.Expr | list | tuple):
        raise InputError(
            "must be a UFL expression, a Function, a number, a list of these, a function of points or Sensors, not "
            f"{type(target).__name__}."
        )
    expression = ufl.as_tensor(target) if isinstance(target, list | tuple) else target
    if expression.ufl_shape != shape:
        raise InputError(f"has the shape {expression.ufl_shape}, but what is observed has {shape}. See observe.")
    return expression
