"""The keys of a problem file, and the check that each value must pass."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.inputs.formula import Formula
from bregman_hpc.method.schedule import SOLVERS

SHAPES = {"interval": 1, "square": 2, "cube": 3}
RULES = ("a-priori", "balance", "discrepancy", "none")

Check = Callable[[Any], Any]


def number(low: float = -math.inf, high: float = math.inf, *, above: bool = False) -> Check:
    def check(value: Any) -> float:
        try:
            result = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            result = math.nan
        if not (math.isfinite(result) and low <= result <= high) or (above and result == low):
            limits = [f"{'>' if above else '>='} {low:g}"] * (low > -math.inf) + [f"<= {high:g}"] * (high < math.inf)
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


def _box(value: Any) -> list[list[float]]:
    nested = isinstance(value, list) and value and isinstance(value[0], list)
    return [interval(side) for side in (value if nested else [value])]


_DATA = table(
    {"file": text, "column": text, "name": text, "extent": _box, "decimal": choice(".", ","), "reach": number(0)}
)


def plain_field(value: Any) -> Any:
    if isinstance(value, str):
        return Formula(value).text
    if isinstance(value, dict) and "file" in map(str.lower, value):
        return _DATA(value)
    if isinstance(value, float) and math.isinf(value):
        return str(value)  # as a formula, because JSON has no infinity
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f'must be a number, a formula in quotes or {{ file = "..." }}, not {value!r}.')
    return number()(value)


def field(value: Any) -> Any:
    is_table = isinstance(value, dict) and "file" not in map(str.lower, value)
    return by_part(plain_field)(value) if is_table else plain_field(value)


def _kappa(value: Any) -> float | str:
    """A positive number, a fraction such as 1/3, or 'source'."""
    if str(value).strip().lower() == "source":
        return "source"
    top, _, bottom = str(value).partition("/")
    try:
        return POSITIVE(POSITIVE(top) / POSITIVE(bottom or 1))
    except InputError:
        raise InputError(f"must be a number > 0, a fraction such as 1/3, or 'source', not {value!r}.") from None


POSITIVE = number(0, above=True)
_ALPHA = number(0, 1e100, above=True)

SECTIONS: dict[str, dict[str, Check]] = {
    "mesh": {"file": text, "shape": choice(*SHAPES), "cells": integer(1), "refine": integer(0), "extent": interval},
    "state": {
        "diffusion": field,
        "reaction": field,
        "source": field,
        "dirichlet": by_part(plain_field),
        "neumann": by_part(plain_field),
        "robin": by_part(table({"coefficient": plain_field, "value": plain_field}, "coefficient")),
    },
    "control": {"lower": field, "upper": field, "region": parts, "boundary": parts},
    "target": {"value": field, "region": parts, "boundary": parts},
    "noise": {"delta": number(0, 1e100), "add": boolean, "seed": integer(0)},
    "iteration": {
        "alpha": _ALPHA,
        "alpha_decay": number(0, 1, above=True),
        "alpha_min": number(0, 1e100),
        "steps": integer(0),
        "solver": choice(*SOLVERS),
        "tolerance": number(1e-14, 1e-2),
    },
    "stop": {"rule": choice(*RULES), "tau": POSITIVE, "kappa": _kappa, "factor": number(1)},
    "exact": {"control": field, "state": field},
}

_REQUIRED = {"target": ["value"]}
check_problem = table(
    {name: table(keys, *_REQUIRED.get(name, [])) for name, keys in SECTIONS.items()}, "mesh", "target"
)
