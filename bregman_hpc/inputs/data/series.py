"""A table of times and values, as one number over time."""

from dataclasses import dataclass

import numpy as np

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.inputs.data import marks, names
from bregman_hpc.inputs.data.formats.registry import table_of
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.data.table import DataTable
from bregman_hpc.inputs.data.time_columns import TimeColumns, time_columns
from bregman_hpc.inputs.data.times import Times, read_times, require_forward

# Keys that only a field in space has.
_SPATIAL = {"layout", "index", "band", "extent", "reach", "scale"}


@dataclass(frozen=True)
class Record:
    """`times` rise. Two that are the same make a jump."""

    times: Times
    values: np.ndarray


def series_of(request: Request, is_required: bool, is_at_points: bool) -> Record | None:
    """None if the file is something else. Only where a series `is_required` may its time go without a name."""
    if _SPATIAL & request.keys.keys():
        return None
    try:
        table = table_of(request)
    except InputError:
        if is_required:
            raise
        return None  # the reader of fields has the better message, if it fails too
    found = _columns(request, table, is_required, is_at_points)
    return _record(request, table, *found) if found else None


def _columns(
    request: Request, table: DataTable, is_required: bool, is_at_points: bool
) -> tuple[TimeColumns | None, int] | None:
    """Those of the time, unless `time_step` gives it, and that of the value."""
    keys, every = request.keys, range(len(table.names))
    listed = [names.position(column, table.names) for column in keys.get("columns", [])]
    chosen = listed[-1:] or names.matches(request.wanted or "?", table.names)[:1]
    if "column" in keys and not listed:
        chosen = [names.position(keys["column"], table.names)]
    free = [i for i in listed or every if i not in chosen and not table.is_blank(i)]
    if "time" not in keys and not is_required and _has_axes(table, free):
        return None
    time = None if "time_step" in keys else time_columns(request, table, set(every) - set(free))
    if time is None and "time_step" not in keys:
        if len(free) + len(chosen) != 2 or not table.has_numbers(free[0]):
            return None
        if is_required and not _has_axes(table, free[:1]):
            return TimeColumns(free[:1], {}), [*free, *chosen][1]
        if not listed and (request.dimension > 1 or (is_at_points and _spans_the_run(request, table, free[0]))):
            raise InputError(
                f"{table.label(free[0])} may be a place or the time. If it is the time, add time = {free[0] + 1} "
                f"beside the file name{', and if it is x, columns = [1, 2]' if request.dimension == 1 else ''}."
            )
        return None
    rest = [i for i in free if i not in (time.columns if time else []) and table.has_numbers(i)]
    if (listed and rest) or (_has_axes(table, rest) and not is_required):
        return None
    counters = [i for i in rest if names.is_counter(table.names[i]) or (not table.names[i] and table.counts_rows(i))]
    values = chosen or [i for i in rest if i not in counters] or rest
    if len(values) != 1:
        known = suggestion("", [table.names[i] or i + 1 for i in values])
        raise InputError(
            f'has times, and no column called x. Say which column holds its values, with column = "...". {known}'
        )
    return time, values[0]


def _has_axes(table: DataTable, columns: list[int]) -> bool:
    return any(names.axis_of(table.names[i]) for i in columns)


def _spans_the_run(request: Request, table: DataTable, column: int) -> bool:
    numbers = table.numbers([column])[0]
    return bool(np.nanmin(numbers) <= 0 and np.nanmax(numbers) >= (request.end or np.inf))


def _record(request: Request, table: DataTable, time: TimeColumns | None, column: int) -> Record:
    values = marks.with_gaps(request, table.numbers([column], "missing" in request.keys)[0]).astype(float)
    if "missing" not in request.keys:
        table.require(np.isfinite(values), column, 'Correct it, or pass over such gaps with missing = "skip".')
    kept, one = np.isfinite(values), np.zeros(len(table), dtype=int)
    if kept.sum() < 2:
        raise InputError(f"holds {kept.sum()} value(s) under {table.label(column)}, but a series needs two or more.")
    if far := marks.far_values(values, np.inf):  # a series may jump, so only what looks like a mark is refused
        marks.require_none_far(request, far, lambda value: table.place(int(np.argmax(values == value))))
    if time is None:
        step = request.keys["time_step"]
        times = Times(step * np.arange(len(table)), f"t = 0, {step:g}, ... by time_step")
    else:
        times = read_times(request, table, time, kept, one)
        require_forward(table, times, kept, one, values[:, None], False)
    rows = np.flatnonzero(kept)
    rows = rows[::-1] if times.values[rows[0]] > times.values[rows[-1]] else rows
    rows = rows[np.argsort(times.values[rows], kind="stable")]
    how = f"{table.format}, {times.how}, value = {table.label(column)}"
    return Record(times._replace(values=times.values[rows], how=how), values[rows])
