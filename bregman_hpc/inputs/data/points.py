"""A file that lists points. It may hold other columns too."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bregman_hpc.inputs.data.columns import coordinate_columns, roles
from bregman_hpc.inputs.data.formats.registry import read_table, reading
from bregman_hpc.inputs.data.positions import read_points
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.data.sensor_columns import extra_columns


class Points(NamedTuple):
    """`places` says where each stands in the file, and `description` how that was understood."""

    points: np.ndarray
    names: list[str] | None
    places: list[str]
    description: str


def read_point_file(path: Path, dimension: int, keys: Mapping[str, Any] | None = None) -> Points:
    """`keys` are those beside a file's name in a problem file."""
    request = Request(path, keys or {}, np.zeros((2, dimension)))
    with reading(path):
        table = read_table(request)
        extras = extra_columns(request, table)
        axes, _ = coordinate_columns(request, table, extras.columns, values=0)
        points = read_points(request, table, axes, np.ones(len(table), dtype=bool))
    places = [f"{path.name}, {table.place(row)}" for row in range(len(table))]
    names = None if extras.name is None else table.texts(extras.name)
    return Points(points, names, places, f"{path.name}: {table.format}, {roles(table, axes)}; {len(table):,} point(s)")
