"""Dates and clock times, as seconds since the first of them."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial

import numpy as np

from bregman_hpc.errors import InputError

_CLOCK = re.compile(r"(\d{1,4}):(\d\d)(?::(\d\d))?([.,]\d+)?\s*([ap]m)?", re.IGNORECASE | re.ASCII)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_DATE = re.compile(
    rf"(\d{{1,4}})([./-]| (?=[a-z]))(\d\d?|(?:{'|'.join(_MONTHS)})[a-z]*)\2(\d{{4}}|\d\d?)(?:[T ,_]+(\d.*))?",
    re.IGNORECASE | re.ASCII,
)
_DAY = 86400


def is_stamp(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell) or _DATE.fullmatch(cell))


def seconds(
    cells: Sequence[str], place: Callable[[int], str], form: str | None, series: Sequence[object]
) -> np.ndarray:
    """The seconds since the earliest. A clock without a date may pass midnight within each of the `series`."""
    if form is not None:
        times = _each(cells, place, lambda cell: datetime.strptime(cell, form), f'time_format = "{form}"')
        has_date = bool(re.search("%[djxcYy]", form))
        result = np.array([(time - times[0]).total_seconds() for time in times])
    elif has_date := not _CLOCK.fullmatch(cells[0]):
        result = _dated(cells, place)
    else:
        result = np.array(_each(cells, place, _clock, "hours:minutes:seconds"))
    if not has_date and np.ptp(result) < _DAY and (form is None or re.search("%[HI]", form)):
        result = _past_midnight(result, series)
    return result - result.min()


def _each(cells: Sequence[str], place: Callable[[int], str], parse: Callable[[str], object], form: str) -> list:
    known = {}
    for row, cell in enumerate(cells):
        if cell not in known:
            try:
                known[cell] = parse(cell)
            except ValueError:
                raise InputError(
                    f"{place(row)}: the time {cell!r} does not read as {form}. Correct it, or give its form beside the "
                    'file name, as in time_format = "%H:%M", "%M:%S" or "%d.%m.%Y %H:%M:%S".'
                ) from None
    return [known[cell] for cell in cells]


def _clock(cell: str, of_day: bool = False) -> float:
    """Without a date, 12:30 may be hours and minutes or minutes and seconds."""
    match = _CLOCK.fullmatch(cell)
    if not match or not (match[3] or match[4] or match[5] or of_day) or int(match[2]) > 59 or int(match[3] or 0) > 60:
        raise ValueError(cell)
    first, second, fraction = int(match[1]), int(match[2]), float((match[4] or "0").replace(",", "."))
    if match[4] and not match[3]:
        return 60 * first + second + fraction
    hours = first % 12 + (12 if match[5].lower() == "pm" else 0) if match[5] else first
    return 3600 * hours + 60 * second + int(match[3] or 0) + fraction


def _dated(cells: Sequence[str], place: Callable[[int], str]) -> np.ndarray:
    first = _DATE.fullmatch(cells[0])
    orders = ["ymd"] if not first or len(first[1]) == 4 else ["dmy"] if first[2] == "." else ["dmy", "mdy"]
    if first and first[2] != "." and len(first[1]) == len(first[4]) == 2:
        orders.append("ymd")
    readings, faults = [], []
    for order in orders:
        try:
            parts = np.array(_each(cells, place, partial(_date, order=order), "a date and a time"))
        except InputError as fault:
            faults.append(fault)
            continue
        readings.append((parts[:, 0] - parts[0, 0]) * _DAY + (parts[:, 1] - parts[0, 1]))
    if not readings:
        raise faults[0]
    if any(not np.array_equal(readings[0], other) for other in readings[1:]):
        raise InputError(
            f"{place(0)}: in {cells[0]!r} the day or the month may come first. Give the form beside the file name, as "
            'in time_format = "%d/%m/%Y %H:%M:%S" or "%m/%d/%Y %H:%M:%S".'
        )
    return readings[0]


def _date(cell: str, order: str) -> tuple[int, float]:
    """The day's number and the second of that day, in UTC if the time has an offset."""
    match = _DATE.fullmatch(cell)
    if not match:
        raise ValueError(cell)
    if not match[3].isdigit() and order[1] != "m":
        raise ValueError(cell)
    middle = match[3] if match[3].isdigit() else _MONTHS.index(match[3][:3].lower()) + 1
    fields = dict(zip(order, map(int, (match[1], middle, match[4])), strict=True))
    day = datetime(fields["y"] + (2000 if fields["y"] < 100 else 0), fields["m"], fields["d"]).toordinal()
    clock = match[5] or "00:00"
    zone = re.search(r"\s*(?:Z|UTC|GMT|([+-])(\d\d):?(\d\d)?)$", clock)
    offset = int(zone[1] + "1") * (3600 * int(zone[2]) + 60 * int(zone[3] or 0)) if zone and zone[1] else 0
    return day, _clock(clock[: zone.start()] if zone else clock, of_day=True) - offset


def _past_midnight(times: np.ndarray, series: Sequence[object]) -> np.ndarray:
    """A clock that falls back by more than half a day has passed midnight."""
    result = times.copy()
    last: dict[object, float] = {}
    for row, key in enumerate(series):
        before = last.get(key, times[0])
        while result[row] < before - _DAY / 2:
            result[row] += _DAY
        last[key] = result[row]
    return result
