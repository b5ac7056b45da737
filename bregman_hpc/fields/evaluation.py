"""Coefficients, data and bounds, in whatever form a user gives them, evaluated on a patch."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from bregman_hpc.errors import InputError, point_text
from bregman_hpc.fields.measured import Measured
from bregman_hpc.fields.quadrature import projected, rule
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.numbering import cell_nodes, local_points, local_values
from bregman_hpc.mesh.patch import Patch, barycentric, chunks
from bregman_hpc.parallel import together

# A number, a UFL expression or Function, a function of an (n, d) array of points, or a mapping of these by part.
Field = Any
# Values at the same barycentric nodes in each simplex of a patch, one simplex to a row.
Sampler = Callable[[Patch, np.ndarray], np.ndarray]

_DEGREE = {0: 1, 1: 7, 2: 4, 3: 4}
# Simplices on which a field is far from linear, as at a jump, are integrated again by a rule with hundreds of points.
_ROUGH_DEGREE = {0: 1, 1: 399, 2: 40, 3: 12}
_ROUGH = 0.02
# The corners and the centroid suffice where a field varies and bends by less than these shares of its range.
_SPREAD, _BEND = 0.02, 1e-4
# How far inside a simplex its corners are sampled, so that a jump between simplices stays a jump.
_INSIDE = 1e-9


class LinearPart(NamedTuple):
    """A field's L² projection onto the linear functions of each simplex."""

    values: np.ndarray  # at the corners; a single row if the field is a number
    remainder: float  # this rank's share of ‖field − projection‖²


@contextmanager
def named(name: str) -> Iterator[None]:
    """Put the name of the argument in front of any complaint about it."""
    try:
        yield
    except InputError as error:
        raise type(error)(str(error), name) from None


def linear_part(
    domain: Domain, patch: Patch, field: Field, default: float | None = None, sign: str = "", exact: bool = False
) -> LinearPart:
    """Project a field. `sign` may demand that it be '> 0' or '>= 0'; `default` fills the gaps in a table.

    With `exact` the remainder counts too, so that only constant stretches are spared the quadrature.
    """
    n = patch.dimension + 1
    if isinstance(field, Real):
        return LinearPart(_checked(np.full(n, float(field)), None, sign), 0.0)
    values, remainder = np.empty(patch.corners.shape), np.zeros(len(patch))
    for rows, piece in _pieces(domain, patch, field, default):
        if isinstance(piece, Real):
            values[rows] = _checked(np.array([float(piece)]), None, sign)
            continue
        sample, rough = _sampler(domain, piece, sign), np.zeros(len(patch), dtype=bool)
        is_formula = _is_callable(piece) and not isinstance(piece, Measured)
        if is_formula:
            rows = _where_not_linear(patch, rows, piece, sign, exact, values)
        with together(domain.comm):
            for degrees in (_DEGREE, _ROUGH_DEGREE) if is_formula else (_DEGREE,):
                degree = degrees[patch.dimension] + patch.vertices.is_axisymmetric
                nodes = rule(patch.dimension, degree)[0]
                for chunk in chunks(len(rows), 65536 // len(nodes)):
                    some = rows[chunk]
                    samples = sample(simplices := patch[some], nodes)
                    values[some], rest, remainder[some] = projected(samples, simplices.density(), degree)
                    rough[some] = rest @ np.ones(len(nodes)) > _ROUGH**2 * (samples**2 @ np.ones(len(nodes)))
                rows = np.flatnonzero(rough)
    return LinearPart(values, float(remainder @ patch.volume))


def _where_not_linear(
    patch: Patch, rows: np.ndarray, function: Field, sign: str, exact: bool, values: np.ndarray
) -> np.ndarray:
    """Fill in the rows of `values` on which a function is as good as linear, and return the others."""
    vertices, piece = patch.vertices, patch if len(rows) == len(patch) else patch[rows]
    nodal, used = vertices.zeros(), np.zeros(len(vertices.numbers), dtype=bool)
    used[piece.corners] = True
    with together(vertices.comm):
        for chunk in chunks(len(nodal), 65536):
            nodal[chunk][used[chunk]] = _call(function, vertices.coordinates[chunk].compress(used[chunk], axis=0), "")
    ends = np.array([nodal.max(initial=-np.inf, where=used), -nodal.min(initial=np.inf, where=used)])
    vertices.comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
    size = 0.0 if exact else float(max(ends.sum(), 0))
    other = np.empty(len(rows), dtype=bool)
    with together(vertices.comm):
        for chunk in chunks(len(rows), 32768):
            some = piece[chunk]
            centre = np.ascontiguousarray(_call(function, some.centroids(), sign))
            linear = values[chunk] if piece is patch else np.empty(some.corners.shape)
            some.loop("nearly_linear", nodal, centre, _SPREAD * size, _BEND * size, linear, other[chunk])
            if sign:  # a coefficient's small values matter as much as its large ones
                other[chunk] |= np.abs(linear - centre[:, None]) @ np.ones(linear.shape[1]) > _SPREAD * centre
            if piece is not patch:
                values[rows[chunk]] = linear
    return rows[other]


def corner_values(domain: Domain, patch: Patch, field: Field, default: float) -> np.ndarray:
    """A bound at the corners of each simplex, seen from inside it; one row if it is constant. It may be infinite."""
    n = patch.dimension + 1
    if isinstance(field, Real):
        return _checked(np.full(n, float(field)), None, "a number")
    # Far from the origin, a step of _INSIDE would be lost to rounding.
    shortest = domain.comm.allreduce(domain.cells.diameters().min(initial=np.inf), op=MPI.MIN)
    inside = min(max(_INSIDE, domain.vertices.rounding / shortest), 1e-3)
    values, nodes = np.empty(patch.corners.shape), np.eye(n) * (1 - n * inside) + inside
    for rows, piece in _pieces(domain, patch, field, default):
        sample = _sampler(domain, piece, "a number")
        with together(domain.comm):
            for chunk in chunks(len(rows)):
                values[rows[chunk]] = sample(patch[rows[chunk]], nodes)
    return values


def vertex_values(
    domain: Domain, patch: Patch, field: Field, into: np.ndarray | None = None, default: float | None = None
) -> np.ndarray:
    """A field interpolated at the vertices of a patch. Where parts of a table meet, the later one holds."""
    values = domain.vertices.zeros() if into is None else into
    for rows, piece in _pieces(domain, patch, field, default):
        touched = np.flatnonzero((patch if len(rows) == len(patch) else patch[rows]).touched())
        points = np.take(domain.vertices.coordinates, touched, axis=0)
        nodal = (
            domain.view.values(_interpolated(domain.view.space, domain.coarsened(piece))) if _is_ufl(piece) else None
        )
        with together(domain.comm):
            values[touched] = _call(piece, points, "") if nodal is None else _checked(nodal[touched], points, "")
    return values


def _pieces(domain: Domain, patch: Patch, field: Field, default: float | None) -> Iterator[tuple[np.ndarray, Field]]:
    """Split a table by part into disjoint rows of the patch. Later parts override earlier ones, and 'all'."""
    if not isinstance(field, Mapping):
        yield np.arange(len(patch), dtype=np.int32), field
        return
    entries = [field.get("all", default), *(entry for part, entry in field.items() if part != "all")]
    owner = np.zeros(len(patch), dtype=np.int32)
    for index, part in enumerate((part for part in field if part != "all"), 1):
        owner[domain.within(patch, part)] = index
    if entries[0] is None:
        with together(domain.comm):
            if not owner.all():
                place = point_text(domain.vertices.coordinates[patch.corners[np.argmin(owner)]].mean(axis=0))
                raise InputError(f"the table gives no value at {place}. Add that part, or 'all' for the rest.")
    for index, entry in enumerate(entries):
        if entry is not None:
            yield np.flatnonzero(owner == index), entry


def _is_ufl(field: Field) -> bool:
    return isinstance(field, ufl.core.expr.Expr)


def _is_callable(field: Field) -> bool:
    return callable(field) and not _is_ufl(field)


def _sampler(domain: Domain, field: Field, sign: str) -> Sampler:
    if not _is_ufl(field):
        return lambda patch, nodes: _call(field, patch.points(nodes), sign).reshape(len(patch), len(nodes))
    # The nodes of this space lie inside the cells, so jumps between cells are kept.
    view = domain.view
    space = fd.FunctionSpace(view.mesh, "DG", 2 if domain.dimension == 3 else 3, variant="spectral")
    nodal, element = local_values(_interpolated(space, domain.coarsened(field))), space.finat_element.fiat_equivalent
    coordinates, corner_rows, node_rows = local_points(view.mesh), cell_nodes(view.space), cell_nodes(space)

    def sample(patch: Patch, nodes: np.ndarray) -> np.ndarray:
        cells, points = view.cell[patch.cell], patch.points(nodes).reshape(len(patch), len(nodes), -1)
        corners = coordinates[corner_rows[cells]]
        reference = barycentric(corners, points)[..., 1:].reshape(-1, domain.dimension)
        basis = element.tabulate(0, reference)[(0,) * domain.dimension].reshape(-1, *points.shape[:2])
        coefficients = nodal[node_rows[cells]]
        values = np.einsum("inq,ni->nq", basis, coefficients)
        # The polynomial may overshoot between its nodes, so only those are checked.
        _checked(coefficients.min(axis=1), points.mean(axis=1), sign if sign.startswith(">") else "")
        return values

    return sample


def _interpolated(space: Any, expression: Any) -> fd.Function:
    """Its values are NaN where a Function on another mesh does not reach."""
    if expression.ufl_shape:
        raise InputError(f"must be a scalar, but has the shape {expression.ufl_shape}.")
    foreign = any(mesh is not space.mesh() for mesh in ufl.domain.extract_domains(expression))
    options = {"allow_missing_dofs": True, "default_missing_val": np.nan} if foreign else {}
    return fd.assemble(fd.interpolate(expression, space, **options))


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
