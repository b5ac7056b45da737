"""Coefficients, data and bounds, in whatever form a user gives them, evaluated on a patch."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import FIAT
import firedrake as fd
import numpy as np
import ufl

from bregman_hpc.errors import InputError, point_text
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.measured import Measured
from bregman_hpc.mesh.patch import Patch, barycentric, chunks
from bregman_hpc.parallel import together

# A number, a UFL expression or Function, a function of an (n, d) array of points, or a mapping of these by part.
Field = Any
# Values at points (n, q, d) that lie in the given n cells.
Sampler = Callable[[np.ndarray, np.ndarray], np.ndarray]

_DEGREE = {0: 1, 1: 7, 2: 4, 3: 4}
# Simplices on which a field is far from linear, as at a jump, are integrated again by a rule with hundreds of points.
_ROUGH_DEGREE = {0: 1, 1: 399, 2: 40, 3: 12}
_ROUGH = 0.02
# How far inside a simplex its corners are sampled, so that a jump between simplices stays a jump.
_INSIDE = 1e-9


class LinearPart(NamedTuple):
    """A field's L² projection onto the linear functions of each simplex."""

    values: np.ndarray  # at the corners
    remainder: float  # this rank's share of ‖field − projection‖²


@contextmanager
def named(name: str) -> Iterator[None]:
    """Put the name of the argument in front of any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def linear_part(domain: Domain, patch: Patch, field: Field, default: float | None = None, sign: str = "") -> LinearPart:
    """Project a field. `sign` may demand that it be '> 0' or '>= 0'; `default` fills the gaps in a table."""
    values, remainder = np.empty(patch.corners.shape), np.zeros(len(patch))
    for rows, piece in _pieces(domain, patch, field, default):
        if isinstance(piece, Real):
            values[rows] = _checked(np.array([float(piece)]), None, sign)
            continue
        sample, rough = _sampler(domain, piece, sign), np.zeros(len(patch), dtype=bool)
        with together(domain.comm):
            if _is_callable(piece) and not isinstance(piece, Measured):
                used = np.flatnonzero(np.bincount(patch.corners[rows].ravel()))
                _call(piece, domain.vertices.coordinates[used], "")
            for degree in (_DEGREE, _ROUGH_DEGREE):
                nodes, weights, projector = _rule(patch.dimension, degree[patch.dimension])
                for chunk in chunks(len(rows), 65536 // len(nodes)):
                    some = rows[chunk]
                    samples = sample(nodes @ patch.vertices.coordinates[patch.corners[some]], patch.cell[some])
                    values[some] = linear = samples @ projector
                    rest = (samples - linear @ nodes.T) ** 2
                    remainder[some] = rest @ weights
                    rough[some] = rest @ np.ones(len(nodes)) > _ROUGH**2 * (samples**2 @ np.ones(len(nodes)))
                rows = np.flatnonzero(rough & _is_callable(piece) & (not isinstance(piece, Measured)))
    return LinearPart(values, float(remainder @ patch.volume))


def corner_values(domain: Domain, patch: Patch, field: Field, default: float) -> np.ndarray:
    """A bound at the corners of each simplex, seen from inside it; one row if it is constant. It may be infinite."""
    n = patch.dimension + 1
    if isinstance(field, Real):
        return _checked(np.full(n, float(field)), None, "a number")
    values, nodes = np.empty(patch.corners.shape), np.eye(n) * (1 - n * _INSIDE) + _INSIDE
    for rows, piece in _pieces(domain, patch, field, default):
        sample = _sampler(domain, piece, "a number")
        with together(domain.comm):
            for chunk in chunks(len(rows)):
                some = rows[chunk]
                values[some] = sample(nodes @ patch.vertices.coordinates[patch.corners[some]], patch.cell[some])
    return values


def vertex_values(domain: Domain, patch: Patch, field: Field, into: np.ndarray | None = None) -> np.ndarray:
    """A field interpolated at the vertices of a patch. Where parts of a table meet, the later one holds."""
    values = domain.vertices.zeros() if into is None else into
    for rows, piece in _pieces(domain, patch, field, None):
        touched = patch[rows].touched()
        points = domain.vertices.coordinates[touched]
        nodal = _interpolated(domain.vertices.space, piece) if isinstance(piece, ufl.core.expr.Expr) else None
        with together(domain.comm):
            values[touched] = _call(piece, points, "") if nodal is None else _checked(nodal[touched], points, "")
    return values


def _pieces(domain: Domain, patch: Patch, field: Field, default: float | None) -> Iterator[tuple[np.ndarray, Field]]:
    """Split a table by part into disjoint rows of the patch. Later parts override earlier ones, and 'all'."""
    if not isinstance(field, Mapping):
        yield np.arange(len(patch)), field
        return
    entries = [field.get("all", default), *(entry for part, entry in field.items() if part != "all")]
    owner = np.zeros(len(patch), dtype=int)
    for index, part in enumerate((part for part in field if part != "all"), 1):
        owner[domain.within(patch, part)] = index
    if entries[0] is None:
        with together(domain.comm):
            for corners in patch.corners[owner == 0][:1]:
                place = point_text(domain.vertices.coordinates[corners].mean(axis=0))
                raise InputError(f"the table gives no value at {place}. Add that part, or 'all' for the rest.")
    for index, entry in enumerate(entries):
        if entry is not None:
            yield np.flatnonzero(owner == index), entry


def _is_callable(field: Field) -> bool:
    return callable(field) and not isinstance(field, ufl.core.expr.Expr)


def _sampler(domain: Domain, field: Field, sign: str) -> Sampler:
    if not isinstance(field, ufl.core.expr.Expr):
        return lambda points, cells: _call(field, points.reshape(-1, domain.dimension), sign).reshape(points.shape[:2])
    # The nodes of this space lie inside the cells, so jumps between cells are kept.
    space = fd.FunctionSpace(domain.mesh, "DG", 2 if domain.dimension == 3 else 3, variant="spectral")
    nodal, element = _interpolated(space, field), space.finat_element.fiat_equivalent

    def sample(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        corners = domain.vertices.coordinates[domain.vertices.space.cell_node_list[cells]]
        reference = barycentric(corners, points)[..., 1:].reshape(-1, domain.dimension)
        basis = element.tabulate(0, reference)[(0,) * domain.dimension].reshape(-1, *points.shape[:2])
        coefficients = nodal[space.cell_node_list[cells]]
        values = np.einsum("inq,ni->nq", basis, coefficients)
        # The polynomial may overshoot between its nodes, so only those are checked.
        _checked(coefficients.min(axis=1), points.mean(axis=1), sign if sign.startswith(">") else "")
        return values

    return sample


def _interpolated(space: Any, expression: Any) -> np.ndarray:
    """Nodal values, which are NaN where a Function on another mesh does not reach."""
    if expression.ufl_shape:
        raise InputError(f"must be a scalar, but has the shape {expression.ufl_shape}.")
    foreign = any(mesh is not space.mesh() for mesh in ufl.domain.extract_domains(expression))
    options = {"allow_missing_dofs": True, "default_missing_val": np.nan} if foreign else {}
    return fd.assemble(fd.interpolate(expression, space, **options)).dat.data_ro_with_halos


def _call(field: Field, points: np.ndarray, sign: str) -> np.ndarray:
    if not (isinstance(field, Real) or callable(field)):
        raise InputError(f"must be a number, a UFL expression, a Function or a function of points, not {field!r}.")
    if not len(points):
        return np.empty(0)
    values = np.asarray(field(points) if callable(field) else field, dtype=float)
    if values.shape not in ((), (len(points),)):
        raise InputError(f"must give one value for each of {len(points)} points, not the shape {values.shape}.")
    return _checked(np.broadcast_to(values, len(points)), points, sign)


def _checked(values: np.ndarray, points: np.ndarray | None, sign: str) -> np.ndarray:
    good = ~np.isnan(values) if sign == "a number" else np.isfinite(values)
    if sign.startswith(">"):
        good &= values > 0 if sign == "> 0" else values >= 0
    if not good.all():
        first = np.argmin(good)
        place = "" if points is None else f" at {point_text(points[first])}"
        demand = sign if sign and np.isfinite(values[first]) else "finite"
        cure = (
            " Check for a division by zero, a root or logarithm of a negative number, or data that do not reach there."
        )
        raise InputError(
            f"must be {demand}, but is {values[first]:g}{place}.{cure if place and demand == 'finite' else ''}"
        )
    return values


@cache
def _rule(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Barycentric nodes, weights that sum to 1, and the map from samples to the projection's corner values.

    The last nodes lie by the corners and weigh nothing: they reveal a jump that cuts off only a corner.
    """
    n = dimension + 1
    if dimension == 0:
        return np.ones((1, 1)), np.ones(1), np.ones((1, 1))
    rule = FIAT.create_quadrature(FIAT.ufc_simplex(dimension), degree, "default" if degree < 10 else "canonical")
    points, weights = rule.get_points(), np.append(rule.get_weights(), np.zeros(n))
    nodes = np.vstack([np.column_stack([1 - points.sum(axis=1), points]), np.eye(n) * (1 - n * 1e-4) + 1e-4])
    weights /= weights.sum()
    moments = weights[:, None] * nodes
    return nodes, weights, moments @ np.linalg.inv(nodes.T @ moments)
