"""Dates, clock times and time zones, as people and loggers spell them."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from bregman_hpc.errors import InputError

DAY = 86400
# Hours ahead of UTC.
_ZONES = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2},
    **{"EEST": 3, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "ADT": -3, "AST": -4},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9},
}
_OFFSET = r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?(\d\d))?"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = rf"\d{{1,4}}(?P<mark>[./-])\d\d?(?P=mark)(?:\d{{4}}|\d\d?)|\d{{1,4}}[./ -]{_MONTH}[./ -]\d{{1,4}}"
HALF_DAY = r"[ap]\.? ?m\.?"
_STAMP = re.compile(
    rf"(?P<date>{_DATE}|{_MONTH}\.? \d\d?,? \d{{4}})?(?:(?(date)[T ,_]+)"
    r"(?P<first>\d{1,4})[:h](?P<second>\d\d)(?:[:m](?P<third>\d\d))?(?P<fraction>[.,:]\d+)?s?"
    rf" *(?P<half>{HALF_DAY})?(?: ?Uhr)? *(?P<zone>{_OFFSET}|Z|(?-i:[A-Z]{{3,4}}))?)?",
    re.IGNORECASE | re.ASCII,
)


class Stamps(NamedTuple):
    """What the clock showed, in seconds since the start of `day`, which is None without dates.

    `zones` holds each one's time zone, or an empty word.
    """

    seconds: np.ndarray
    day: datetime | None
    zones: Sequence[str]


def is_stamp(cell: str) -> bool:
    return bool(cell and _STAMP.fullmatch(cell))


def has_clock(cell: str) -> bool:
    """Any text but a bare date may be a clock, in a spelling that only `time_format` explains."""
    match = _STAMP.fullmatch(cell)
    return not match or bool(match["first"])


def zone_offset(zone: str) -> float | None:
    """The seconds by which a zone such as 'EDT' or 'UTC+01:00' is ahead of UTC, if it is known."""
    if match := re.fullmatch(_OFFSET, zone, re.IGNORECASE):
        return int(match[1] + "1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return 3600 * _ZONES[zone.upper()] if zone.upper() in _ZONES else None


def read_stamps(cells: Sequence[str], place: Callable[[int], str], form: str | None) -> Stamps:
    """`form` is a format of strptime. Without one, a cell that can be read in two ways is refused."""
    import pandas as pd

    def require(good: Sequence[object] | np.ndarray, what: str) -> None:
        if not all(good):
            row = next(i for i, is_good in enumerate(good) if not is_good)
            raise InputError(
                f"{place(row)}: the time {cells[row]!r} does not read as {what}. Correct it, or give its form beside "
                'the file name, as in time_format = "%H:%M", "%M:%S" or "%d.%m.%Y %H:%M:%S".'
            )

    if form is not None:
        is_zoned = "%z" in form.lower()
        found = pd.to_datetime(cells, format=form, errors="coerce", utc=is_zoned).tz_localize(None)
        require(found.notna(), f'time_format = "{form}"')
        day = found[0].normalize()
        seconds = np.asarray((found - day) / pd.Timedelta(seconds=1))
        dated = day.to_pydatetime() if re.search("%[djxcYy]", form) else None
        return Stamps(seconds, dated, ["Z" if is_zoned else ""] * len(cells))
    matches = [_STAMP.fullmatch(cell) if cell else None for cell in cells]
    is_dated = not matches[0] or bool(matches[0]["date"])
    what = "a date and a time" if is_dated else "hours:minutes:seconds"
    require([match and bool(match["date"]) == is_dated for match in matches], what)
    clocks = np.array([_clock(match) for match in matches if match])
    require(np.isfinite(clocks), what)
    zones = [match["zone"] or "" for match in matches if match]
    if not is_dated:
        return Stamps(clocks, None, zones)
    which, dates = pd.factorize(np.array([match["date"] for match in matches if match], dtype=object))
    readings = [pd.to_datetime(texts, format="%Y %m %d", errors="coerce") for texts in _orders(list(dates))]
    require(max(readings, key=lambda days: days.notna().sum()).notna()[which], what)
    days, *others = (days for days in readings if days.notna().all())
    # With dots or the month's name the day usually comes first. That is doubted where another order brings the days
    # closer together, unless they are the firsts of months.
    if re.search("[.A-Za-z]", dates[0]):
        others = [other for other in others if np.ptp(other) < np.ptp(days) and (days.day > 1).any()]
    if any(not (other - other[0]).equals(days - days[0]) for other in others):
        raise InputError(
            f"{place(0)}: in {cells[0]!r} the day or the month may come first, or the year. Give the form beside the "
            'file name, as in time_format = "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S" or "%y.%m.%d %H:%M:%S".'
        )
    return Stamps(np.asarray((days - days[0]).days)[which] * float(DAY) + clocks, days[0].to_pydatetime(), zones)


def _clock(match: re.Match[str]) -> float:
    """NaN for what is no time. Without a date, 12:30 may be hours and minutes or minutes and seconds."""
    first, second, third, fraction, half = match.group("first", "second", "third", "fraction", "half")
    if not first:
        return 0.0
    is_clear = third or fraction or half or match["date"] or "h" in match[0].lower()
    if not is_clear or int(second) > 59 or int(third or 0) > 60:
        return np.nan
    if fraction and fraction[0] == ":" and (len(fraction) != 4 or not third):  # only milliseconds follow a colon
        return np.nan
    part = float("0." + fraction[1:]) if fraction else 0.0
    if fraction and not third:
        return 60 * int(first) + int(second) + part
    hours = int(first) % 12 + (12 if half[0] in "pP" else 0) if half else int(first)
    return 3600 * hours + 60 * int(second) + int(third or 0) + part


def _orders(dates: list[str]) -> list[list[str]]:
    """The dates as 'year month day', once for each order that their fields may have. The usual one is first."""
    fields = [re.findall(r"\w+", date.lower()) for date in dates]
    first, middle, last = fields[0]
    orders = ["mdy"] if first.isalpha() else ["ymd"] if len(first) == 4 else ["dmy"]
    if orders == ["dmy"]:
        orders += ["mdy"] * middle.isdigit() + ["ymd"] * (len(first) == len(last) == 2)

    def spelled(words: list[str], order: str) -> str:
        year, month, day = (words[order.index(letter)] for letter in "ymd")
        month = str(_MONTHS.index(month[:3]) + 1) if month[:3] in _MONTHS else month
        return f"{'20' if len(year) == 2 else ''}{year} {month} {day}"

    return [[spelled(words, order) for words in fields] for order in orders]
