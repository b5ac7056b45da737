"""Readings of sensors, from a table with a row for each reading or from a logger's row for each time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.inputs.data import marks, names
from bregman_hpc.inputs.data.columns import coordinate_columns, roles, value_column
from bregman_hpc.inputs.data.formats.registry import read_table, reading
from bregman_hpc.inputs.data.positions import Positions, read_points, read_positions, read_sigma, table_request
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.data.sensor_columns import Extras, extra_columns
from bregman_hpc.inputs.data.table import DataTable
from bregman_hpc.inputs.data.times import Times, read_times, require_forward
from bregman_hpc.inputs.spec.files import shown_name
from bregman_hpc.inputs.spec.spec import Spec

_OR_STEP = "or give the time between two readings with time_step."


@dataclass(frozen=True)
class SensorTable:
    """One entry for each reading. `places` says where in the file it stands, and `description` how that was read.

    `origin` is the date of t = 0, as in `Times`.
    """

    points: np.ndarray
    values: np.ndarray
    sigma: np.ndarray | None
    times: np.ndarray | None
    names: list[str] | None
    places: Sequence[str]
    description: str
    origin: datetime | None


@dataclass(frozen=True)
class _Places(Sequence[str]):
    """Where some `cells` of a table of readings stand, worded only on demand. A logger's columns have `labels`."""

    prefix: str
    row_place: Callable[[int], str]
    labels: list[str]
    cells: np.ndarray

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, i: Any) -> Any:
        if isinstance(i, slice):
            return replace(self, cells=self.cells[i])
        row, column = divmod(int(self.cells[i]), len(self.labels) or 1)
        return self.prefix + self.row_place(row) + (f", column {self.labels[column]}" if self.labels else "")


class _Layout(NamedTuple):
    """A table's `values` have a column for each sensor, or just one. `sensors` gives each one's row in `points`.

    `sigma` and `names` broadcast against the values too. `used` lists the table's columns that have a meaning.
    """

    how: list[str]
    values: np.ndarray
    sensors: np.ndarray
    points: np.ndarray
    sigma: np.ndarray | None
    names: np.ndarray | None
    extras: Extras
    used: list[int]
    is_wide: bool


def read_sensors(spec: Spec, entry: Mapping[str, Any], dimension: int) -> SensorTable:
    positions = read_positions(spec, entry["positions"], dimension) if "positions" in entry else None
    request = table_request(spec, entry, dimension, positions.names if positions else ())
    with reading(request.path):
        if positions is not None and "scale" in entry:
            raise InputError("holds no coordinates to scale. Put scale beside the file of the positions.")
        table = read_table(request)
        if positions is not None and (columns := _sensor_columns(table, positions)):
            return _readings(request, table, _wide(request, table, positions, columns))
        return _readings(request, table, _long(request, table, positions))


def _long(request: Request, table: DataTable, positions: Positions | None) -> _Layout:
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
    values = _values(request, table, [value])
    kept, sigma = np.isfinite(values[:, 0]), None
    if positions is not None and labels is not None:
        points, sensors = positions.points, _sensor_numbers(table, labels, kept, positions)[:, None]
        how = [f"points from {positions.source}"]
        sigma = None if positions.sigma is None else positions.sigma[sensors]
    else:
        points, sensors = np.unique(np.nan_to_num(read_points(request, table, axes, kept)), axis=0, return_inverse=True)
        how = [roles(table, axes)]
    how.append(f"value = {table.label(value)}")
    how += [] if extras.name is None else [f"name = {table.label(extras.name)}"]
    named = None if labels is None else np.array(labels, dtype=object)[:, None]
    return _Layout(how, values, sensors.reshape(-1, 1), points, sigma, named, extras, [*axes, *spare, value], False)


def _wide(request: Request, table: DataTable, positions: Positions, columns: dict[int, int]) -> _Layout:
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
    if others and not extras.time and len(table) > 1 and "time_step" not in request.keys:
        raise InputError(f'is {table.label(others[0])} the time? Say which column is, with time = "...", {_OR_STEP}')
    how = [f"a column for each of {len(sensors)} sensors, points from {positions.source}"]
    how += [f"no column for {_some(absent)}"] if absent else []
    sigma = None if positions.sigma is None else positions.sigma[sensors]
    values, named = _values(request, table, taken), np.array(positions.names, dtype=object)[sensors]
    return _Layout(how, values, np.array([sensors]), positions.points, sigma, named, extras, taken, True)


def _readings(request: Request, table: DataTable, layout: _Layout) -> SensorTable:
    values, sigma, extras, how = layout.values, layout.sigma, layout.extras, list(layout.how)
    kept = np.isfinite(values)
    if extras.sigma is not None:
        sigma = read_sigma(table, extras.sigma, kept.any(axis=1))[:, None]
        how.append(f"sigma = {table.label(extras.sigma)}")
    unused = [i for i in range(len(table.names)) if i not in layout.used + extras.columns and not table.is_blank(i)]
    times = _times(request, table, layout, may_repeat=not layout.is_wide and not unused)
    how += [times.how] if times else []
    if numeric := [table.label(i) for i in unused if table.has_numbers(i)]:
        how.append(f"not used: {_some(numeric)}")

    def of_readings(array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, values.shape)[kept]

    name, labels = (
        shown_name(request.path),
        layout.names.tolist() if layout.is_wide and layout.names is not None else [],
    )
    places, sensors = _Places("", table.place, labels, np.flatnonzero(kept)), of_readings(layout.sensors)
    when = None if times is None else of_readings(times.values[:, None])
    far = marks.far_readings(values[kept], sensors, when)
    marks.require_none_far(request, far, lambda value: places[np.argmax(values[kept] == value)])
    distinct = np.unique(layout.points[np.flatnonzero(np.bincount(sensors))], axis=0)
    count = f"{len(places)} readings at {len(distinct)} points"
    if skipped := replace(places, cells=np.flatnonzero(~kept)):
        count += f", {len(skipped)} empty skipped ({_some(skipped)})"
    return SensorTable(
        layout.points[sensors],
        values[kept],
        None if sigma is None else of_readings(sigma),
        when,
        None if layout.names is None else of_readings(layout.names).tolist(),
        replace(places, prefix=f"{name}, "),
        " ".join(f"{name}: {', '.join([table.format, *how])}; {count}".split()),
        times.origin if times else None,
    )


def _times(request: Request, table: DataTable, layout: _Layout, may_repeat: bool) -> Times | None:
    rows, time = np.isfinite(layout.values).any(axis=1), layout.extras.time
    series = np.zeros(len(table), dtype=int) if layout.is_wide else layout.sensors[:, 0]
    if layout.names is not None and not layout.is_wide:  # two sensors may share a place
        series = series + len(layout.points) * np.unique(layout.names[:, 0].astype(str), return_inverse=True)[1]
    if step := request.keys.get("time_step"):
        order = np.argsort(series, kind="stable")
        counts = np.arange(len(table)) - np.searchsorted(series[order], series[order])
        return Times(step * counts[np.argsort(order)], f"t = 0, {step:g}, ... by time_step")
    if time is None:
        # A few readings of one place may be repeated measurements at the end.
        if request.end and rows.sum() > (1 if layout.is_wide else 2 * len(np.unique(series[rows]))):
            raise InputError(
                "reads its sensors many times, but has no times for them. Say which column holds those, with "
                f'time = "...", {_OR_STEP}'
            )
        return None
    times = read_times(request, table, time, rows, series)
    if (layout.is_wide or times.origin) and (request.end or np.ptp(times.values[rows])):
        require_forward(table, times, rows, series, layout.values, may_repeat)
    return times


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
    numbers = table.numbers(columns, "missing" in request.keys)
    for column, values in zip(columns, [] if "missing" in request.keys else numbers, strict=False):
        table.require(~np.isinf(values), column, 'Correct it, or pass over such marks with missing = "skip".')
    values = marks.with_gaps(request, np.column_stack(numbers)).astype(float)
    if not np.isfinite(values).any():
        raise InputError(f"holds no readings: all under {_some([table.label(i) for i in columns])} are empty.")
    return values


def _some(items: Sequence[str]) -> str:
    return "; ".join(items[:5]) + (f" and {len(items) - 5} more" if len(items) > 5 else "")
