"""Diffusion and velocity on each cell, with the checks that make the equation solvable."""

import math
from collections.abc import Mapping
from itertools import product

import numpy as np
import ufl
from mpi4py import MPI

from bregman_hpc.errors import InputError, Unresolved, point_text
from bregman_hpc.fields.evaluation import Field, linear_part
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.patch import chunks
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


def require_resolved(domain: Domain, diffusion: np.ndarray, velocity: list[np.ndarray]) -> None:
    """Galerkin's solution oscillates where the cell Péclet number, |v| h / (2a) along the flow, is above 1."""
    cells, d, worst = domain.cells, domain.dimension, (0.0, 0.0, [0.0])
    means = [np.broadcast_to(cells.means(component), len(cells)) for component in velocity]
    diffusion = np.broadcast_to(diffusion, (len(cells), diffusion.shape[-1]))
    for chunk in chunks(len(cells), 65536):
        v, a = np.column_stack([mean[chunk] for mean in means]), diffusion[chunk]
        speed = np.sqrt(np.einsum("nd,nd->n", v, v))
        along = v / np.where(speed > 0, speed, 1)[:, None]
        spread = a[:, 0] if a.shape[1] == 1 else np.einsum("ni,nij,nj->n", along, a.reshape(-1, d, d), along)
        rate = np.divide(speed, 2 * spread, out=np.zeros(len(v)), where=speed > 0)
        suspects = np.flatnonzero(rate * cells[chunk].diameters() > max(worst[0], 1))
        if len(suspects):
            corners = domain.vertices.coordinates[cells.corners[chunk][suspects]]
            lengths = np.ptp(np.einsum("nid,nd->ni", corners - corners[:, :1], along[suspects]), axis=1)
            top = np.argmax(numbers := lengths * rate[suspects])
            worst = max(worst, (float(numbers[top]), float(lengths[top]), corners[top].mean(axis=0).tolist()))
    number, length, place = domain.comm.allreduce(worst, op=MPI.MAX)
    if number > 1 + 1e-6:
        raise Unresolved(
            f"the cell Péclet number is {number:.3g} at {point_text(place)}, and above 1 the state oscillates. Cells "
            f"there must be at most {length / number:.3g} long, not {length:.3g}: multiply cells by "
            f"{math.ceil(100 * number - 1e-4) / 100:g}, or refine {math.ceil(math.log2(number) - 1e-6)} more time(s)."
        )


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
