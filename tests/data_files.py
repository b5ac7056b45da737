"""Reading data files without a mesh. Most hold a plane, which linear interpolation keeps exactly."""

from functools import partial

import numpy as np

from bregman_hpc.fields.measured import Measured
from bregman_hpc.inputs.data.formats.registry import read_field, reading
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.data.whole import WholeData
from bregman_hpc.inputs.spec.checks import table
from bregman_hpc.inputs.spec.data_keys import FIELD_FILE


def plane(points):
    return 1 + points @ np.array([2.0, -3.0, 5.0])[: points.shape[-1]]


def lattice(*sizes):
    """Points of the unit box, with the shape (*sizes, d)."""
    return np.stack(np.meshgrid(*(np.linspace(0, 1, n) for n in sizes), indexing="ij"), axis=-1)


def unit_box(dimension):
    return np.array([[0.0] * dimension, [1.0] * dimension])


def whole(path, box, **keys):
    request = Request(path, table(FIELD_FILE)(keys), np.array(box, dtype=float))
    with reading(path):
        return WholeData(request, read_field(request))


def field_within(data, box):
    part = data.interpolant.within(np.array(box, dtype=float))
    return Measured(partial(data.cover.locate, part), part.values, part.numbers, data.cover.count)


def assert_plane(path, dimension=2, tolerance=1e-9, **keys):
    """Returns the description."""
    data = whole(path, unit_box(dimension), **keys)
    points = lattice(*(8, 7, 4)[:dimension]).reshape(-1, dimension)
    np.testing.assert_allclose(field_within(data, unit_box(dimension))(points), plane(points), atol=tolerance)
    return data.description


def rows_text(header, *columns, separator=",", form="{:.12g}"):
    rows = (separator.join(form.format(x) for x in row) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows] if header else rows) + "\n"
