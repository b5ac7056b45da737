"""Which columns of a table give the time."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data import names, stamps
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.data.table import DataTable

# What a column of its own may add to a stamp, from coarse to fine: its names, its seconds, and its largest value.
_PARTS = [
    ("hours?|hrs?|hh|hhmm|stunde|heure|hora", 3600, 24),
    ("minutes?|mins?", 60, 59),
    ("seconds?|secs?|s|ss", 1, 60),
    ("ms|msecs?|millis|milli ?sec(ond)?s?", 1e-3, 1000),
    ("[uµμ]s|[uµμ]secs?|micro ?sec(ond)?s?", 1e-6, 1e6),
]
_UNITS = {"h": "hour", "min": "minute", "s": "second", "ms": "ms", "us": "us", "µs": "us"}
_ZONE = re.compile(r"(tz|time[ _]?zone|(utc|gmt|tz)[ _]?offset)([ _](cd|code|name))?")


class TimeColumns(NamedTuple):
    """`main` is a column of numbers, or the columns whose texts make up a date and a clock.

    `parts` holds the seconds that further columns add to those, and `zone` is the column of the time zone.
    """

    main: list[int]
    parts: dict[int, np.ndarray]
    zone: int | None = None

    @property
    def columns(self) -> list[int]:
        return [*self.main, *self.parts, *([] if self.zone is None else [self.zone])]


def time_columns(request: Request, table: DataTable, taken: Collection[int] = ()) -> TimeColumns | None:
    free = [i for i in range(len(table.names)) if i not in taken and not table.is_blank(i)]
    named = [i for i in free if names.is_time(table.names[i])]
    stamped = [i for i in free if stamps.is_stamp(table.first(i)) or (i in named and not table.has_numbers(i))]
    if stamped and not any(_has_clock(table, i) for i in stamped):
        stamped += [i for i in free if re.search(r"\d:\d\d:\d\d", table.first(i)) and i not in stamped]
    stamped.sort(key=lambda i: _has_clock(table, i))
    is_pair = len(stamped) == 2 and not _has_clock(table, stamped[0]) and _has_clock(table, stamped[1])
    if "time" in request.keys:
        given = request.keys["time"]
        main = [names.position(column, table.names) for column in (given if isinstance(given, list) else [given])]
        main = stamped if is_pair and set(main) < set(stamped) else main
        return _completed(table, main, free) if len(main) > 1 or main[0] in stamped else _counted(table, main[0], free)
    calendar = [i for word in ("year", "month", "day") for i in free if names.bare_name(table.names[i]) == word]
    whole = _completed(table, stamped or calendar, free) if stamped or len(calendar) == 3 else None
    # A logger's count of seconds is finer than its stamps, and needs no conversion.
    counts = [i for i in named if i not in (whole.columns if whole else [])]
    found = [i for i in counts if i == counts[0] or table.texts(i) != table.texts(counts[0])] or stamped
    if len(found) > 1 and (counts or not is_pair):
        raise InputError(
            f'{table.label(found[0])} or {table.label(found[1])} may be the time. Say which, with time = "...". If '
            'several give it together, list them, as in time = ["Date", "Time"], and give their time_format.'
        )
    if counts and whole and not any(_has_clock(table, i) for i in stamped):
        name, numbers = table.names[counts[0]], table.numbers(counts[:1])[0]
        if re.fullmatch("(?i)time|(uhr)?zeit|temps|clock", name) and (
            np.nanmax(numbers) <= 24 or _is_hhmm(numbers, 235959)
        ):
            raise InputError(
                f"'{name}' may be a clock without colons. If it holds the hour of the day, call it hour, and if hours "
                f'and minutes as in 0930, call it hhmm. If it counts the time, add time = "{name}".'
            )
    if not found and any(table.names[i] == "T" for i in free) and any(map(names.is_value, table.names)):
        raise InputError('its column \'T\' may be the time or a temperature. Add time = "T", or column = "T".')
    return _counted(table, counts[0], free) if counts else whole


def _has_clock(table: DataTable, column: int) -> bool:
    """A spreadsheet gives every date the time 00:00:00."""
    return any(stamps.has_clock(cell.removesuffix(" 00:00:00")) for cell in table.texts(column, 1000))


def _is_hhmm(numbers: np.ndarray, largest: int) -> bool:
    return bool(100 <= np.nanmax(numbers) <= largest and not np.any((numbers % 1 > 0) | (numbers % 100 > 59)))


def _completed(table: DataTable, main: list[int], free: list[int]) -> TimeColumns:
    """With the columns that hold what the stamps leave out: a.m. or p.m., the finer parts, and the zone."""
    rest = [i for i in free if i not in main]
    words = {i: set(table.texts(i, 1000)) - {""} for i in rest if not table.has_numbers(i) or ":" in table.first(i)}
    halves = [i for i in words if all(re.fullmatch(stamps.HALF_DAY, word.lower()) for word in words[i])]
    zones = [i for i in rest if _ZONE.fullmatch(names.bare_name(table.names[i]))]
    zones += [i for i in words if words[i] and None not in map(stamps.zone_offset, words[i])]
    clocks = " ".join(cell for i in main if _has_clock(table, i) for cell in table.texts(i, 1000))
    known = 3 if re.search(r":\d\d:\d\d", clocks) else 2 if clocks and not all(map(table.has_numbers, main)) else 0
    parts = {} if re.search(r":\d\d(:\d\d:|[.,])\d*[1-9]", clocks) else _parts(table, rest, known)
    return TimeColumns(main + [i for i in halves if words[i]], parts, zones[0] if zones else None)


def _counted(table: DataTable, column: int, free: list[int]) -> TimeColumns:
    """Whole seconds may have their parts in further columns."""
    unit, cells = names.split_unit(table.names[column])[1], table.texts(column, 1000)
    is_whole = unit in ("", "s", "sec") and all(map(str.isdigit, cells))
    return TimeColumns([column], _parts(table, [i for i in free if i != column], 3) if is_whole else {})


def _parts(table: DataTable, rest: list[int], known: int) -> dict[int, np.ndarray]:
    """The seconds that each column adds to a time of which the first `known` parts are there already."""
    parts: dict[int, np.ndarray] = {}
    for pattern, seconds, largest in _PARTS[known:]:
        before = len(parts)
        for i in rest:
            (name, unit), is_time = names.split_unit(table.names[i].lower()), names.is_time(table.names[i])
            word = _UNITS.get(unit, name) if is_time else name
            if len(parts) == before and re.fullmatch(pattern, word) and table.has_numbers(i):
                numbers = table.numbers([i])[0]
                if seconds == 3600 and _is_hhmm(numbers, 2400):
                    numbers = numbers // 100 + numbers % 100 / 60
                is_count = is_time and not parts and seconds < 3600 and np.all(np.diff(numbers) > 0)
                if np.nanmin(numbers) >= 0 and np.nanmax(numbers) <= largest and not is_count:
                    parts[i] = seconds * numbers
        if seconds >= 1 and len(parts) == before:
            break
    return parts
