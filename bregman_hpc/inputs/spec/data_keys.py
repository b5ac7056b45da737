"""The keys beside the name of a data file."""

import re
import zoneinfo
from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.checks import Check, box, by_part, choice, integer, number, table, text


def _label(value: Any) -> str | int:
    """A column or a sheet: its name, or its number from 1."""
    return text(value) if isinstance(value, str) else integer(1)(value)


def _columns(value: Any) -> list[str | int]:
    if not isinstance(value, list) or not value:
        raise InputError(f'must list the coordinates and the value, such as ["east", "north", "T"], not {value!r}.')
    return [_label(item) for item in value]


def _layout(value: Any) -> str:
    word = str(value).strip().lower()
    if word != "image" and "".join(sorted(word)).removeprefix("t") not in ("x", "xy", "xyz"):
        raise InputError(
            f'must be "image", or the axes in the order of the array\'s indices, such as "xy", "yx" or "tzyx", '
            f"not {value!r}."
        )
    return word


def _index(value: Any) -> int | dict[str, Any]:
    """A table has an index for each dimension that it names."""
    if isinstance(value, dict) and value and not any(isinstance(entry, dict) for entry in value.values()):
        return by_part(_index)(value)
    if isinstance(value, bool) or not isinstance(value, int):
        raise InputError(f"must be a whole number, such as 0 for the first or -1 for the last, not {value!r}.")
    return value


def _missing(value: Any) -> str | float | list[float]:
    if str(value).strip().lower() == "skip":
        return "skip"
    try:
        return [number()(mark) for mark in value] if isinstance(value, list) and value else number()(value)
    except InputError:
        raise InputError(
            f'must be "skip", which also passes over words, or the number or numbers that mark a gap, not {value!r}.'
        ) from None


def _time(value: Any) -> str | int | list[str | int]:
    return [_label(item) for item in value] if isinstance(value, list) and value else _label(value)


def _time_format(value: Any) -> str:
    if "%" not in text(value):
        raise InputError(f'must be a format of strptime, such as "%d.%m.%Y %H:%M", not {value!r}.')
    return text(value)


def _time_zone(value: Any) -> str:
    zone = text(value)
    if not re.fullmatch(r"(UTC|GMT)|(UTC|GMT)?[+-]\d\d?(:\d\d)?", zone) and not (
        "/" in zone and zone in zoneinfo.available_timezones()
    ):
        raise InputError(f'must be a zone such as "Europe/Berlin", "UTC" or "+01:00", not {value!r}.')
    return zone


def _point(value: Any) -> list[float]:
    return [number()(x) for x in (value if isinstance(value, list) else [value])]


def _positions(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict) or not value:
        raise InputError(f'must be {{ file = "..." }} or a table such as {{ TC1 = [0.1, 0.2] }}, not {value!r}.')
    if any(key.lower() == "file" and isinstance(entry, str) for key, entry in value.items()):
        return table(_TABLE_FILE)(value)
    return by_part(_point)(value)


_TABLE_FILE: dict[str, Check] = {
    "file": text,
    "columns": _columns,
    "sheet": _label,
    "decimal": choice(".", ","),
    "scale": number(0, above=True),
}
_VALUE_FILE: dict[str, Check] = {
    **_TABLE_FILE,
    "column": _label,
    "name": text,
    "missing": _missing,
    "extremes": choice("refuse", "keep"),
}
_TIMES: dict[str, Check] = {
    "time": _time,
    "time_format": _time_format,
    "time_zone": _time_zone,
    "time_step": number(0, above=True),
}

TIME_KEYS = _TIMES.keys()

FIELD_FILE: dict[str, Check] = {
    **_VALUE_FILE,
    **_TIMES,
    "layout": _layout,
    "index": _index,
    "band": _label,
    "extent": box,
    "reach": number(0),
}
SENSOR_FILE: dict[str, Check] = {**_VALUE_FILE, **_TIMES, "positions": _positions}
