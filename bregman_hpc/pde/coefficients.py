"""Diffusion and velocity on each cell, with the checks that make the equation solvable."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import ufl

from bregman_hpc.errors import InputError, point_text
from bregman_hpc.fields.evaluation import Field, linear_part
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.parallel import together


def diffusion_entries(domain: Domain, field: Field) -> np.ndarray:
    """For each cell, or once for all: the mean of a number or of a matrix, which is exact as ∇y is constant."""
    pieces, d = list(field.values()) if isinstance(field, Mapping) else [field], domain.dimension
    cells = domain.cells
    if not any(map(_shape, pieces)):
        return cells.means(linear_part(domain, cells, field, sign="> 0").values)[..., None]
    _require_shape(pieces, ((), (d, d)), f"a number or a {d} x {d} matrix, such as [[2, 0.5], [0.5, 1]] in 2D")
    means = [cells.means(linear_part(domain, cells, _entry(field, i)).values) for i in product(range(d), repeat=2)]
    entries = np.stack(np.broadcast_arrays(*means), axis=-1)
    matrices = entries.reshape(-1, d, d)[: len(cells)]
    with together(domain.comm):
        skew = np.abs(matrices - matrices.swapaxes(1, 2)).max(axis=(1, 2)) > 1e-9 * np.abs(matrices).max(axis=(1, 2))
        indefinite = np.any([np.linalg.det(matrices[:, :i, :i]) <= 0 for i in range(1, d + 1)], axis=0)
        for demand, wrong in (("symmetric", skew), ("positive definite", indefinite)):
            if wrong.any():
                cell = int(np.argmax(wrong))
                place, rows = point_text(cells[cell : cell + 1].centroids()[0]), map(point_text, matrices[cell])
                raise InputError(f"must be {demand}, but has the rows {' and '.join(rows)} at {place}.")
    return entries


def velocity_values(domain: Domain, field: Field) -> list[np.ndarray]:
    """Each component's values at the corners. A table leaves the velocity 0 on the parts that it does not name."""
    pieces, d = list(field.values()) if isinstance(field, Mapping) else [field], domain.dimension
    _require_shape(pieces, ((d,), ()) if d == 1 else ((d,),), f"a list of {d} component(s), one for each axis")
    return [linear_part(domain, domain.cells, _entry(field, (axis,)), default=0).values for axis in range(d)]


def _shape(field: Field) -> tuple[int, ...]:
    """(−1,) for a ragged list."""
    if isinstance(field, ufl.core.expr.Expr):
        return field.ufl_shape
    if not isinstance(field, list | tuple | np.ndarray):
        return ()
    inner = set(map(_shape, field))
    return (len(field), *inner.pop()) if len(inner) == 1 else (-1,)


def _require_shape(pieces: list[Field], shapes: tuple[tuple[int, ...], ...], wanted: str) -> None:
    if any(_shape(piece) not in shapes for piece in pieces):
        raise InputError(f"must be {wanted}.")


def _entry(field: Field, index: tuple[int, ...]) -> Field:
    """One component. A number stands for that multiple of the identity."""
    if isinstance(field, Mapping):
        return {part: _entry(piece, index) for part, piece in field.items()}
    if not _shape(field):
        return field if len(set(index)) == 1 else 0.0
    if isinstance(field, ufl.core.expr.Expr):
        return field[index]
    return _entry(field[index[0]], index[1:]) if index[1:] else field[index[0]]
