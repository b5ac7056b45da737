"""Where named sensors are: the key `positions`, as a table in the problem file or as a file of its own."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.columns import coordinate_columns, roles
from bregman_hpc.inputs.data.formats.registry import read_table, reading
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.data.sensor_columns import extra_columns
from bregman_hpc.inputs.data.table import DataTable
from bregman_hpc.inputs.spec.files import shown_name
from bregman_hpc.inputs.spec.spec import Spec


class Positions(NamedTuple):
    names: list[str]
    points: np.ndarray
    sigma: np.ndarray | None
    source: str


def table_request(spec: Spec, entry: Mapping[str, Any], dimension: int, sensors: Sequence[str] = ()) -> Request:
    """A table is read without regard to the mesh's extent."""
    return Request(spec.path(entry), entry, np.zeros((2, dimension)), sensors, spec["time.end"])


def read_points(request: Request, table: DataTable, axes: list[int], rows: np.ndarray) -> np.ndarray:
    """The coordinates of each row of the table. Only `rows` need them."""
    coordinates = table.numbers(axes)
    for column, numbers in zip(axes, coordinates, strict=True):
        table.require(np.isfinite(numbers) | ~rows, column)
    return np.column_stack(coordinates).astype(float) * request.keys.get("scale", 1.0)


def read_sigma(table: DataTable, column: int, rows: np.ndarray) -> np.ndarray:
    sigma = table.numbers([column])[0].astype(float)
    table.require((np.isfinite(sigma) & (sigma > 0)) | ~rows, column, "Each reading needs a sigma > 0.")
    return sigma


def read_positions(spec: Spec, entry: Mapping[str, Any], dimension: int) -> Positions:
    if not isinstance(entry.get("file"), str):
        for name, point in entry.items():
            if len(point) != dimension:
                raise InputError(f"positions.{name}: has {len(point)} coordinate(s), but the mesh is {dimension}D.")
        return Positions(list(entry), np.array(list(entry.values()), dtype=float), None, "positions")
    request = table_request(spec, entry, dimension)
    with reading(request.path):
        table = read_table(request)
        extras = extra_columns(request, table)
        if extras.name is None:
            raise InputError("needs a column called name, with the sensors' names.")
        axes, _ = coordinate_columns(request, table, extras.columns, values=0)
        labels, every = table.texts(extras.name), np.ones(len(table), dtype=bool)
        is_first = np.zeros(len(table), dtype=bool)
        is_first[np.unique(labels, return_index=True)[1]] = True
        table.require(is_first & (np.array(labels) != ""), extras.name, "Each sensor needs a name of its own.")
        sigma = None if extras.sigma is None else read_sigma(table, extras.sigma, every)
        source = f"{shown_name(entry)} ({roles(table, axes)}{'' if sigma is None else ', with sigma'})"
        return Positions(labels, read_points(request, table, axes, every), sigma, source)
