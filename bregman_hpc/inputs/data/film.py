"""A file that holds a field for each of several times, as a thermal camera or a simulation writes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data import names
from bregman_hpc.inputs.data.arrays import Array, Arrays
from bregman_hpc.inputs.data.columns import coordinate_columns, field_of_table
from bregman_hpc.inputs.data.formats.registry import contents_of, field_of
from bregman_hpc.inputs.data.readings import Readings, Request, numbered_place
from bregman_hpc.inputs.data.table import DataTable
from bregman_hpc.inputs.data.time_columns import TimeColumns, time_columns
from bregman_hpc.inputs.data.times import Times, read_times


@dataclass(frozen=True)
class Film:
    """`times` rise."""

    times: Times
    frames: list[Readings]


@dataclass(frozen=True)
class _Counting(Request):
    """Takes the first slice, and notes how many there were, with their labels."""

    slices: list[tuple[int, Sequence[object]]] = field(default_factory=list)

    def step(self, count: int, what: str, labels: Sequence[object] = ()) -> int:
        self.slices.extend([(count, labels)] if count > 1 else [])
        return 0


def film_of(request: Request) -> Film | None:
    """None if the file holds one field, or if `index` picks one."""
    if isinstance(request.keys.get("index"), int):
        return None
    counting = _Counting(**vars(request))
    contents = contents_of(counting)
    if isinstance(contents, DataTable):
        return _of_table(request, contents)
    clocks, index = _clocks(request, contents) if isinstance(contents, Arrays) else [], request.keys.get("index")
    along = next((name for clock in clocks for name in clock.dimensions if name), None)
    if index is None:
        field_of(counting, contents)
        if not counting.slices:
            return None
        count, labels = counting.slices[0]
    elif along and not names.matches(along, list(index)):
        count, labels = clocks[0].size, ()
    else:
        return None

    if isinstance(contents, Arrays):
        contents = replace(contents, arrays=[_read_once(request, array) for array in contents.arrays])

    def frame(i: int) -> Readings:
        one = replace(request, keys={**request.keys, "index": i if index is None else {**index, along: i}})
        return field_of(one, contents if isinstance(contents, Arrays) else contents_of(one))

    return _in_order(_times(request, count, clocks, () if isinstance(contents, Arrays) else labels), frame)


def _clocks(request: Request, file: Arrays) -> list[Array]:
    """The arrays that may hold the times."""
    if isinstance(given := request.keys.get("time"), str):
        return [file.named(given)]
    lines = [array for array in file.arrays if len(array.long_shape) == 1 and array.numeric]
    return [array for array in lines if names.is_time(array.short_name) or " since " in array.unit]


def _read_once(request: Request, array: Array) -> Array:
    """A compressed array would be unpacked again for each frame."""
    whole = cache(partial(array.load, request))
    return replace(array, read=lambda index: whole()[index])


def _times(request: Request, count: int, clocks: list[Array], labels: Sequence[object]) -> Times:
    if step := request.keys.get("time_step"):
        return Times(step * np.arange(count), f"t = 0, {step:g}, ... by time_step")
    if (clocks := [clock for clock in clocks if clock.size == count])[1:]:
        raise InputError(f"'{clocks[0].name}' or '{clocks[1].name}' may be the time. Say which, with time = \"...\".")
    if clocks:
        clock = clocks[0]
        name, column = clock.short_name + (f" [{clock.unit}]" if clock.unit else ""), clock.load(request).ravel()
    elif len(labels) == count and all(labels):
        name, column = "time", np.array(labels, dtype=float)
    else:
        raise InputError(
            f"holds {count} frames or slices, but no times for them. Beside the file name, give the time between two "
            f"frames with time_step, or pick the state at the end with index = N, from 0 to {count - 1}."
        )
    table = DataTable("", [name], [column], partial(numbered_place, "frame", range(count)))
    return read_times(request, table, TimeColumns([0], {}), np.ones(count, dtype=bool), np.zeros(count, dtype=int))


def _of_table(request: Request, table: DataTable) -> Film | None:
    """A row for each point and time. A scan whose points each have a time of their own is one field."""
    if "layout" in request.keys:
        return None
    keys = request.keys
    given = [*keys.get("columns", []), *([keys["column"]] if "column" in keys else [])]
    try:
        time = time_columns(request, table, [names.position(column, table.names) for column in given])
    except InputError:
        if "time" in keys:
            raise
        return None
    if time is None:
        return None
    points = np.column_stack(table.numbers(coordinate_columns(request, table, time.columns)[0]))
    places, place = np.unique(np.nan_to_num(points), axis=0, return_inverse=True)
    if len(places) == len(table):
        return None
    times = read_times(request, table, time, np.ones(len(table), dtype=bool), place.ravel())
    distinct, which, counts = np.unique(times.values, return_inverse=True, return_counts=True)
    if len(distinct) == 1 or 2 * np.median(counts) < len(places):
        return None
    groups = np.split(np.argsort(which, kind="stable"), np.cumsum(counts)[:-1])

    def frame(i: int) -> Readings:
        rows = groups[i].tolist()
        columns = [
            cells[rows] if isinstance(cells, np.ndarray) else [cells[j] for j in rows] for cells in table.columns
        ]
        own = [[""] * len(rows) if j in time.columns else cells for j, cells in enumerate(columns)]
        return field_of_table(request, replace(table, columns=own, place=lambda j: table.place(rows[j])))

    return _in_order(times._replace(values=distinct), frame)


def _in_order(times: Times, frame: Callable[[int], Readings]) -> Film:
    order = np.argsort(times.values)
    values = times.values[order]
    if not np.all(np.diff(values) > 0):
        raise InputError(f"two of its frames have the time {values[np.argmin(np.diff(values))]:g}, with {times.how}.")
    return Film(times._replace(values=values), [frame(i) for i in order.tolist()])
