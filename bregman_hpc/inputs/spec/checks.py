"""Checks of single values and tables. Each returns the value in its plain form, or raises InputError."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from bregman_hpc.errors import InputError, suggestion

Check = Callable[[Any], Any]


def number(low: float = -math.inf, high: float = math.inf, *, above: bool = False) -> Check:
    def check(value: Any) -> float:
        try:
            result = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            result = math.nan
        if not (math.isfinite(result) and low <= result <= high) or (above and result == low):
            limits = [f"{'>' if above else '>='} {low:g}"] if low > -math.inf else []
            if high < math.inf:
                limits.append(f"<= {high:g}")
            raise InputError(f"must be a finite number {' and '.join(limits)}".strip() + f", not {value!r}.")
        return result

    return check


def integer(low: int) -> Check:
    def check(value: Any) -> int:
        try:
            result = int(value) if isinstance(value, str) and value.isdigit() else value
            if number(low, 2**63)(result).is_integer():
                return result if isinstance(result, int) else int(float(result))
        except ValueError:
            pass
        raise InputError(f"must be a whole number >= {low}, not {value!r}.")

    return check


def choice(*names: str) -> Check:
    def check(value: Any) -> str:
        word = str(value).strip().lower()
        if word not in names:
            raise InputError(f"cannot be {value!r}. {suggestion(value, names)}")
        return word

    return check


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError(f"must be text in quotes, not {value!r}.")
    return value.strip()


def boolean(value: Any) -> bool:
    return value if isinstance(value, bool) else choice("true", "false")(value) == "true"


def table(checks: Mapping[str, Check], *required: str) -> Check:
    """A table with fixed keys, which may be written in any case and with - for _."""

    def check(value: Any) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise InputError(f"must be a table with the keys {', '.join(checks)}, not {value!r}.")
        result = {}
        for written, entry in value.items():
            key = written.strip().lower().replace("-", "_")
            if key not in checks:
                raise InputError(f"unknown key '{written}'. {suggestion(key, checks)}")
            if key in result:
                raise InputError(f"'{key}' is given twice.")
            result[key] = _under(key, checks[key], entry)
        for key in required:
            if key not in result:
                raise InputError(f"'{key}' is missing.")
        return result

    return check


def by_part(entry_check: Check) -> Check:
    def check(value: Any) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise InputError(f"must be a table by part, such as {{ left = 0 }}, not {value!r}.")
        return {part.strip(): _under(part, entry_check, entry) for part, entry in value.items()}

    return check


def _under(key: str, check: Check, value: Any) -> Any:
    """Run a check, and put the key in front of its complaint: `state.source: ...`."""
    try:
        return check(value)
    except InputError as error:
        raise InputError(key + ("." if re.match(r"[\w.]+: ", str(error)) else ": ") + str(error)) from None


def parts(value: Any) -> list[str]:
    items = value if isinstance(value, list) else [value]
    if not items or not all(isinstance(item, int | str) and not isinstance(item, bool) for item in items):
        raise InputError(f"must be a part's name or number, or a list of them, not {value!r}.")
    return [str(item).strip() for item in items]


def interval(value: Any) -> list[float]:
    ends = [number(-1e100, 1e100)(end) for end in value] if isinstance(value, list) else []
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"must be [low, high], not {value!r}.")
    return ends


def box(value: Any) -> list[list[float]]:
    nested = isinstance(value, list) and value and isinstance(value[0], list)
    return [interval(side) for side in (value if nested else [value])]
