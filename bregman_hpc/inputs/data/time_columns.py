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
_ZONE = re.compile(r"(tz|(time[ _]?)?zone|(utc|gmt|tz)[ _]?offset)([ _](cd|code|name))?")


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
    stamped.sort(key=lambda i: _has_clock(table, i))
    is_pair = len(stamped) == 2 and not _has_clock(table, stamped[0]) and _has_clock(table, stamped[1])
    if "time" in request.keys:
        given = request.keys["time"]
        main = [names.position(column, table.names) for column in (given if isinstance(given, list) else [given])]
        main = stamped if is_pair and set(main) < set(stamped) else main
        return _completed(table, main, free) if len(main) > 1 or main[0] in stamped else TimeColumns(main, {})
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
        is_plain = names.bare_name(table.names[counts[0]]) == table.names[counts[0]].lower()
        if is_plain and _is_hhmm(table.numbers(counts)[0], 235959):
            raise InputError(
                f"{table.label(counts[0])} may be a clock without colons. If it holds hours and minutes, call it "
                f'hhmm. If it counts the time, add time = "{table.names[counts[0]]}".'
            )
    if not found and any(table.names[i] == "T" for i in free) and any(map(names.is_value, table.names)):
        raise InputError('its column \'T\' may be the time or a temperature. Add time = "T", or column = "T".')
    return TimeColumns(counts[:1], {}) if counts else whole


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
    zones = [
        i
        for i in rest
        if _ZONE.fullmatch(names.bare_name(table.names[i])) and names.bare_name(table.names[i]) != "zone"
    ]
    zones += [i for i in words if words[i] and None not in map(stamps.zone_offset, words[i])]
    clocks = [cell for i in main if _has_clock(table, i) for cell in table.texts(i, 1000) if ":" in cell]
    known = max((cell.count(":") + 1 + 2 * bool(re.search(r":\d\d[.,]\d", cell)) for cell in clocks), default=0)
    parts: dict[int, np.ndarray] = {}
    for pattern, seconds, largest in _PARTS[min(known, 3) if known < 5 else 5 :]:
        for i in rest:
            if re.fullmatch(pattern, names.bare_name(table.names[i])) and table.has_numbers(i):
                numbers = table.numbers([i])[0]
                if seconds == 3600 and _is_hhmm(numbers, 2400):
                    numbers = numbers // 100 + numbers % 100 / 60
                is_count = names.is_time(table.names[i]) and np.all(np.diff(numbers) > 0) and not parts
                if np.nanmin(numbers) >= 0 and np.nanmax(numbers) <= largest and not is_count:
                    parts[i] = seconds * numbers
        if seconds >= 1 and not any(re.fullmatch(pattern, names.bare_name(table.names[i])) for i in parts):
            break
    return TimeColumns(main + [i for i in halves if words[i]], parts, zones[0] if zones else None)
