"""Readings of sensors, from a table with a row for each reading or from a logger's row for each time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.inputs.data import names
from bregman_hpc.inputs.data.cleaning import with_gaps
from bregman_hpc.inputs.data.columns import coordinate_columns, roles, value_column
from bregman_hpc.inputs.data.formats.registry import read_table, reading
from bregman_hpc.inputs.data.positions import Positions, read_points, read_positions, read_sigma, table_request
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.data.sensor_columns import extra_columns, read_times
from bregman_hpc.inputs.data.table import DataTable
from bregman_hpc.inputs.spec.files import shown_name
from bregman_hpc.inputs.spec.spec import Spec


@dataclass(frozen=True)
class SensorTable:
    """One entry for each reading. `places` says where in the file it stands, and `description` how that was read."""

    points: np.ndarray
    values: np.ndarray
    sigma: np.ndarray | None
    times: np.ndarray | None
    names: list[str] | None
    places: list[str]
    description: str


def read_sensors(spec: Spec, entry: Mapping[str, Any], dimension: int) -> SensorTable:
    positions = read_positions(spec, entry["positions"], dimension) if "positions" in entry else None
    request = table_request(spec, entry, dimension)
    with reading(request.path):
        if positions is not None and "scale" in entry:
            raise InputError("holds no coordinates to scale. Put scale beside the file of the positions.")
        table = read_table(request)
        if positions is not None and (columns := _sensor_columns(table, positions)):
            return _wide(request, table, positions, columns)
        return _long(request, table, positions)


def _long(request: Request, table: DataTable, positions: Positions | None) -> SensorTable:
    """A row for each reading."""
    extras = extra_columns(request, table)
    labels = None if extras.name is None else table.texts(extras.name)
    axes: list[int] = []
    spare: list[int] = []
    if positions is None:
        if len(table.names) > request.dimension + 1 + len(extras.columns) or extras.time or labels:
            _require_coordinates(request, table)
        axes, spare = coordinate_columns(request, table, extras.columns)
    elif labels is None:
        raise InputError(
            f"neither its columns ({', '.join(table.names[:12])}) nor a column called name hold the sensors of "
            f"{positions.source}: {', '.join(positions.names[:12])}."
        )
    value = value_column(request, table, axes, [*spare, *extras.columns])
    values = _values(request, table, [value])[:, 0]
    kept = np.isfinite(values)
    how = [f"value = {table.label(value)}"]
    sigma = times = None
    if positions is not None and labels is not None:
        sensors = _sensor_numbers(table, labels, kept, positions)
        points = positions.points[sensors]
        sigma = None if positions.sigma is None else positions.sigma[sensors]
        how.insert(0, f"points from {positions.source}")
    else:
        points = read_points(request, table, axes, kept)
        how.insert(0, roles(table, axes))
    if extras.sigma is not None:
        sigma = read_sigma(table, extras.sigma, kept)
        how.append(f"sigma = {table.label(extras.sigma)}")
    if extras.time:
        times, words = read_times(request, table, extras.time, kept, [point.tobytes() for point in points])
        how.append(words)
    if extras.name is not None:
        how.append(f"name = {table.label(extras.name)}")
    how += _unused(table, [*axes, *spare, value, *extras.columns])
    places = [table.place(row) for row in range(len(table))]
    return _without_gaps(request, table, how, SensorTable(points, values, sigma, times, labels, places, ""))


def _wide(request: Request, table: DataTable, positions: Positions, columns: dict[int, int]) -> SensorTable:
    """A row for each time. `columns` gives the column of each sensor that has one."""
    for key in ("column", "columns"):
        if key in request.keys:
            raise InputError(f"has a column for each sensor, so {key} has no meaning. positions chooses among them.")
    sensors, taken = list(columns), list(columns.values())
    extras = extra_columns(request, table, taken)
    others = [i for i in range(len(table.names)) if i not in taken + extras.columns and table.has_numbers(i)]
    others = [i for i in others if not names.is_counter(table.names[i])]
    absent = [name for i, name in enumerate(positions.names) if i not in columns]
    if absent and others:
        raise InputError(
            f"has no column for the sensor '{absent[0]}' of {positions.source}. "
            f"{suggestion(absent[0], [table.names[i] for i in others])} Rename one, or remove that position."
        )
    if others and not extras.time and len(table) > 1:
        raise InputError(f'is {table.label(others[0])} the time? Say which column is, with time = "...".')
    values = _values(request, table, taken)
    filled, count = np.isfinite(values).any(axis=1), len(table)
    how = [f"a column for each of {len(sensors)} sensors, points from {positions.source}"]
    sigma = None if positions.sigma is None else np.tile(positions.sigma[sensors], count)
    if extras.sigma is not None:
        sigma = np.repeat(read_sigma(table, extras.sigma, filled), len(sensors))
        how.append(f"sigma = {table.label(extras.sigma)}")
    times = None
    if extras.time:
        by_row, words = read_times(request, table, extras.time, filled, [None] * count)
        times = np.repeat(by_row, len(sensors))
        how.append(words)
    how += _unused(table, taken + extras.columns)
    if absent:
        how.append(f"no column for {_some(absent)}")
    labels = [positions.names[i] for i in sensors]
    places = [f"{table.place(row)}, column {label}" for row in range(count) for label in labels]
    points = np.tile(positions.points[sensors], (count, 1))
    return _without_gaps(
        request, table, how, SensorTable(points, values.ravel(), sigma, times, labels * count, places, "")
    )


def _require_coordinates(request: Request, table: DataTable) -> None:
    """A logger's columns must not be taken for coordinates."""
    if "columns" not in request.keys and any(table.names) and not names.find_axes(table.names):
        raise InputError(
            f"none of its columns ({', '.join(table.names[:12])}) is called x. Name the coordinates with "
            'columns = [...], or say where the sensors are, with positions = { file = "..." } beside the file name.'
        )


def _sensor_columns(table: DataTable, positions: Positions) -> dict[int, int]:
    """The column of each sensor, in the file's order."""
    exact = {name: i for i, name in enumerate(table.names)}
    columns: dict[int, int] = {}
    for sensor, name in enumerate(positions.names):
        is_plain = name in exact and len(exact) == len(table.names)
        found = [exact[name]] if is_plain else names.matches(name, table.names)
        if len(found) > 1:
            raise InputError(f"two columns are called '{name}'. Rename one.")
        if found and found[0] in columns.values():
            raise InputError(f"its column {table.label(found[0])} fits two of the positions. Give their full names.")
        if found and (is_plain or not names.is_time(table.names[found[0]])):
            columns[sensor] = found[0]
    return dict(sorted(columns.items(), key=lambda item: item[1]))


def _sensor_numbers(table: DataTable, labels: list[str], kept: np.ndarray, positions: Positions) -> np.ndarray:
    numbers = {name: i for i, name in enumerate(positions.names)}
    for row in np.flatnonzero(kept).tolist():
        if labels[row] not in numbers:
            raise InputError(
                f"{table.place(row)}: there is no sensor '{labels[row]}' in {positions.source}. "
                + suggestion(labels[row], positions.names[:50])
            )
    return np.array([numbers.get(label, 0) for label in labels])


def _values(request: Request, table: DataTable, columns: list[int]) -> np.ndarray:
    numbers = table.numbers(columns)
    for column, values in zip(columns, numbers, strict=True):
        table.require(~np.isinf(values), column, "Correct it, or leave the cell empty.")
    values = with_gaps(request, np.column_stack(numbers)).astype(float)
    if not np.isfinite(values).any():
        raise InputError(f"holds no readings: all under {_some([table.label(i) for i in columns])} are empty.")
    return values


def _unused(table: DataTable, used: list[int]) -> list[str]:
    rest = [table.label(i) for i in range(len(table.names)) if i not in used and table.has_numbers(i)]
    return [f"not used: {_some(rest)}"] if rest else []


def _some(items: Sequence[str]) -> str:
    return "; ".join(items[:5]) + (f" and {len(items) - 5} more" if len(items) > 5 else "")


def _without_gaps(request: Request, table: DataTable, how: list[str], every: SensorTable) -> SensorTable:
    name, kept = shown_name(request.path), np.flatnonzero(np.isfinite(every.values))
    skipped = [every.places[i] for i in np.flatnonzero(np.isnan(every.values))]
    count = f"{len(kept)} readings at {len(np.unique(every.points[kept], axis=0))} points"
    if skipped:
        count += f", {len(skipped)} empty skipped ({_some(skipped)})"
    return SensorTable(
        every.points[kept],
        every.values[kept],
        None if every.sigma is None else every.sigma[kept],
        None if every.times is None else every.times[kept],
        None if every.names is None else [every.names[i] for i in kept],
        [f"{name}, {every.places[i]}" for i in kept],
        " ".join(f"{name}: {', '.join([table.format, *how])}; {count}".split()),
    )
