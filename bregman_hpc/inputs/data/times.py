"""The times of a table's rows. Dates and clock times become seconds since the earliest."""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data import names, stamps
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.data.stamps import DAY
from bregman_hpc.inputs.data.table import DataTable
from bregman_hpc.inputs.data.time_columns import TimeColumns

# A spreadsheet's numbers for the days from 2000 to 2050.
_SHEET_DAYS = (36526, 54789)
_SUMMER = (
    'If the clock follows daylight saving time, name its zone beside the file name, as in time_zone = "Europe/Berlin". '
    'If it does not, write time_zone = "UTC".'
)


class Times(NamedTuple):
    """The time of each row, and how it was read.

    `origin` is the date of t = 0, where the file has dates: in UTC if their zone is known, and else as they stand.
    A clock without dates has its origin on 1 January 1900.
    """

    values: np.ndarray
    how: str
    origin: datetime | None = None


def read_times(request: Request, table: DataTable, time: TimeColumns, rows: np.ndarray, series: np.ndarray) -> Times:
    """Only `rows` need a time. `series` numbers the sensor of each row, whose clock runs on from its last row."""
    label, first, form = " and ".join(map(table.label, time.columns)), time.main[0], request.keys.get("time_format")
    for column, seconds in time.parts.items():
        table.require(np.isfinite(seconds) | ~rows, column)
    if form is None and len(time.main) == 1 and table.has_numbers(first) and not stamps.is_stamp(table.first(first)):
        return _counted(request, table, time, rows, label)
    joint = "-" if form is None and len(time.main) == 3 and all(map(table.has_numbers, time.main)) else " "
    cells = [joint.join(texts).strip() for texts in zip(*map(table.texts, time.main), strict=True)]
    if len(time.main) > 1 and form is None:
        cells = [re.sub(r" 00:00:00(?= \d)", "", cell) for cell in cells]
    used = np.array([row for row, cell in enumerate(cells) if rows[row] or stamps.is_stamp(cell)])

    def place(i: int) -> str:
        return table.place(used[i])

    local, day, zones = stamps.read_stamps([cells[row] for row in used], place, form)
    local = sum((np.nan_to_num(seconds[used]) for seconds in time.parts.values()), local)
    if day is None and np.ptp(local) < DAY and (form is None or re.search("%[HI]", form)):
        local = _past_midnight(local, series[used])
    if time.zone is not None:
        zones = [re.sub(r"^(?=\d)", "+", zone) for zone in np.array(table.texts(time.zone))[used].tolist()]
    in_header = re.search(r"(UTC|GMT)( ?[+-][\d:]+)?", label, re.IGNORECASE)
    zones = list(zones) if any(zones) else [request.keys.get("time_zone", in_header[0] if in_header else "")]
    offsets = _offsets(local, day, zones, series[used], place)
    values, true = np.full(len(table), np.nan), local if offsets is None else local - offsets
    values[used] = true - true.min()
    origin = (day or datetime(1900, 1, 1)) + timedelta(seconds=true.min())
    how = f"t = {label} in seconds since {cells[used[true.argmin()]]}"
    return Times(values, how, origin if offsets is None else origin.replace(tzinfo=UTC))


def _counted(request: Request, table: DataTable, time: TimeColumns, rows: np.ndarray, label: str) -> Times:
    column = time.main[0]
    values = sum(time.parts.values(), table.numbers([column])[0].astype(float))
    table.require(np.isfinite(values) | ~rows, column)
    unit, known, end = names.split_unit(table.names[column])[1], values[rows], request.end or 0.0
    if not unit and _SHEET_DAYS[0] < known.min() and known.max() < _SHEET_DAYS[1] and np.any(known % 1):
        raise InputError(
            f"its times, such as {known[0]:.9g}, may be a spreadsheet's dates, which count days. Save them as "
            "dates, or state their unit in the header, as in 't [s]'."
        )
    end *= 1 + 1e-6
    # Numbers that fill the problem's time as they stand are in its unit already.
    if " since " not in unit or (known.min() >= 0 and end / 2 < known.max() <= end):
        return Times(values, f"t = {label}" + (" (not converted)" if unit else ""))
    import cftime

    units, _, calendar = unit.partition(", calendar ")
    zero, one = cftime.num2date([0, 1], units, calendar or "standard")
    seconds = (one - zero).total_seconds()
    start = 0.0 if known.min() >= 0 and known.max() * seconds <= end else known.min()
    date = cftime.num2date(start, units, calendar or "standard")
    origin = None if calendar else datetime.fromisoformat(date.isoformat()).replace(tzinfo=UTC)
    return Times((values - start) * seconds, f"t = {label} in seconds since {date}", origin)


def _past_midnight(times: np.ndarray, series: np.ndarray) -> np.ndarray:
    """A clock that falls back by more than half a day has passed midnight."""
    result = times.tolist()
    last: dict[int, float] = {}
    for row, key in enumerate(series.tolist()):
        result[row] += DAY * max(math.ceil((last.get(key, times[0]) - result[row]) / DAY - 0.5), 0)
        last[key] = result[row]
    return np.array(result)


def _offsets(
    local: np.ndarray, day: datetime | None, zones: list[str], series: np.ndarray, place: Callable[[int], str]
) -> np.ndarray | None:
    """How far each clock time is ahead of UTC, if that is known. `zones` has one for each, or one for all."""
    known = {zone: stamps.zone_offset(zone) for zone in set(zones)}
    if None not in known.values():
        return np.array([known[zone] for zone in zones])
    if len(known) > 1:
        row = next(i for i, zone in enumerate(zones) if known[zone] is None)
        raise InputError(f"{place(row)}: the time zone changes, and {zones[row]!r} is unknown. Write it as in +01:00.")
    if day is None:
        return None
    import pandas as pd

    clock, offsets = pd.Timestamp(day) + pd.to_timedelta(local, unit="s"), np.zeros(len(local))
    for rows in pd.Series(series).groupby(series).indices.values():
        rows = rows[::-1] if local[rows[0]] > local[rows[-1]] else rows
        if "/" not in zones[0]:
            # Clocks go forward in the small hours of a Sunday in spring, in either hemisphere.
            steps, after = np.diff(local[rows]), clock[rows[1:]]
            jumps = (after.dayofweek == 6) & (after.hour < 5) & np.isin(after.month, (3, 4, 9, 10))
            if jumps.any() and (jumps := jumps & (np.abs(steps - np.median(steps) - 3600) < 1)).any():
                raise InputError(f"{place(rows[jumps.argmax() + 1])}: the clock skips an hour. {_SUMMER}")
            continue
        try:
            true = clock[rows].tz_localize(zones[0], ambiguous="infer").tz_convert(None)
        except Exception as error:  # its type depends on the version of pandas
            raise InputError(f"its times do not fit the zone {zones[0]}: {str(error).partition('. ')[0]}.") from None
        offsets[rows] = (clock[rows] - true).total_seconds()
    return offsets if "/" in zones[0] else None


def require_forward(
    table: DataTable, times: Times, rows: np.ndarray, series: np.ndarray, values: np.ndarray, may_repeat: bool
) -> None:
    """Refuse a clock that goes back or stands still, which shows that it was set, or that a part of it was lost.

    Rows may run backwards throughout, be in no order at all, or be there twice with the same `values`.
    """
    rows = np.flatnonzero(rows)
    rows = rows[np.argsort(series[rows], kind="stable")]
    if np.all((np.diff(times.values[rows]) > 0) | (np.diff(series[rows]) != 0)):
        return
    whole = np.nan_to_num(np.column_stack([series, times.values, values])[rows])
    rows = rows[np.sort(np.unique(whole, axis=0, return_index=True)[1])]
    is_same = np.diff(series[rows]) == 0
    steps, later = np.diff(times.values[rows])[is_same], rows[1:][is_same]
    steps *= -1 if np.sum(steps < 0) > np.sum(steps > 0) else 1
    back = (steps < 0) & ((steps >= -DAY) | (times.origin is None))
    if back.any() and np.sum(steps < 0) <= max(1, len(steps) / 4):
        raise InputError(
            f"{table.place(later[back.argmax()])}: its time goes back, to {-steps[back.argmax()]:g} "
            + (f"seconds before that of the earlier row. {_SUMMER}" if times.origin else "before the earlier row's.")
            + " If only the rows are out of order, sort them."
        )
    rows = rows[np.lexsort([times.values[rows], series[rows]])]
    steps = np.diff(times.values[rows])[is_same]
    repeats, usual = rows[1:][is_same][steps == 0], np.median(steps[steps > 0]) if np.any(steps > 0) else 0
    is_local = times.origin is not None and not times.origin.tzinfo
    if is_local and 60 < usual <= 3600 and 0 < len(repeats) <= max(np.sum(~is_same) + 1, len(steps) / 5):
        raise InputError(f"{table.place(repeats[0])}: has the same time as an earlier row. {_SUMMER}")
    if len(repeats) and 5 * len(repeats) >= len(steps) and not may_repeat:
        raise InputError(
            f"{table.place(repeats[0])}: has the same time as an earlier row ({len(repeats)} rows do), with "
            f"{times.how}. If further columns hold a part of the time, list them all with time = [...] and give "
            "their time_format. If the rows are evenly spaced, give time_step."
        )
