"""The keys of a problem file, and the check that each value must pass."""

import math
from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.checks import Check, boolean, box, by_part, choice, integer, number, parts, table
from bregman_hpc.inputs.spec.data_keys import FIELD_FILE, SENSOR_FILE
from bregman_hpc.inputs.spec.formula import Formula
from bregman_hpc.inputs.spec.mesh_keys import MESH_FILE
from bregman_hpc.method.schedule import AUTO, SOLVERS

SHAPES = {"interval": 1, "square": 2, "cube": 3, "rectangle": 2, "box": 3}
# "auto" is risk or gcv, by whether the sensors' file gives their sigma.
RULES = ("a-priori", "balance", "discrepancy", "converged", "risk", "gcv", "none", AUTO)


def timed_field(value: Any) -> Any:
    """A number, a file, or a formula that may use t."""
    if isinstance(value, str):
        return Formula(value).text
    if _is_file(value):
        return table(FIELD_FILE)(value)
    if isinstance(value, float) and math.isinf(value):
        return str(value)  # as a formula, because JSON has no infinity
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f'must be a number, a formula in quotes or {{ file = "..." }}, not {value!r}.')
    return number()(value)


def plain_field(value: Any) -> Any:
    if isinstance(value, str) and Formula(value).uses_time:
        raise InputError("cannot depend on t. Only the source, boundary values and control.profile can.")
    return timed_field(value)


def _is_file(value: Any) -> bool:
    return isinstance(value, dict) and "file" in map(str.lower, value)


def _or_by_part(check: Check) -> Check:
    return lambda value: by_part(check)(value) if isinstance(value, dict) and not _is_file(value) else check(value)


def _or_list(check: Check) -> Check:
    return lambda value: [check(item) for item in value] if isinstance(value, list) and value else check(value)


field = _or_by_part(plain_field)


def _nested(value: Any) -> Any:
    """A field, or a vector or matrix of fields. Either that or its components may be given by part."""
    if isinstance(value, dict) and not _is_file(value):
        return by_part(_or_list(_or_list(plain_field)))(value)
    return _or_list(_or_list(field))(value)


def _profile(value: Any) -> Any:
    if isinstance(value, dict) or (isinstance(value, str) and Formula(value).dimension):
        raise InputError(f"must be a number or a formula in t alone, not {value!r}.")
    return timed_field(value)


def _extent(value: Any) -> list:
    """[low, high] for all axes, or one such for each."""
    sides = box(value)
    return sides if isinstance(value[0], list) else sides[0]


def _alpha(value: Any) -> float | str:
    if str(value).strip().lower() == AUTO:
        return AUTO
    try:
        return number(0, 1e100, above=True)(value)
    except InputError:
        raise InputError(f"must be a finite number > 0 and <= 1e+100, or 'auto', not {value!r}.") from None


def _sensors(value: Any) -> dict[str, Any]:
    return table(SENSOR_FILE, "file")({"file": value} if isinstance(value, str) else value)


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

SECTIONS: dict[str, dict[str, Check]] = {
    "mesh": {
        **MESH_FILE,
        "shape": choice(*SHAPES),
        "cells": _or_list(integer(1)),
        "refine": integer(0),
        "extent": _extent,
    },
    "state": {
        "diffusion": _nested,
        "reaction": field,
        "source": _or_by_part(timed_field),
        "dirichlet": by_part(timed_field),
        "neumann": by_part(timed_field),
        "robin": by_part(table({"coefficient": plain_field, "value": timed_field}, "coefficient")),
        "velocity": _nested,
        "capacity": field,
    },
    "control": {
        "lower": field,
        "upper": field,
        "region": parts,
        "boundary": parts,
        "sparsity": number(0),
        "acts": choice("source", "initial"),
        "profile": _profile,
    },
    "target": {"value": field, "region": parts, "boundary": parts, "sensors": _sensors},
    "noise": {"delta": number(0, 1e100), "add": boolean, "seed": integer(0), "sigma": number(0, 1e100, above=True)},
    "iteration": {
        "alpha": _alpha,
        "alpha_decay": number(0, 1, above=True),
        "alpha_min": number(0, 1e100),
        "steps": integer(0),
        "solver": choice(*SOLVERS),
        "tolerance": number(1e-14, 1e-2),
    },
    "stop": {"rule": choice(*RULES), "tau": POSITIVE, "kappa": _kappa, "factor": number(1)},
    "exact": {"control": field, "state": field},
    "time": {"end": POSITIVE, "steps": integer(1), "initial": field, "scheme": choice("backward-euler", "bdf2")},
}

_REQUIRED = {"time": ["end", "steps"]}
check_problem = table(
    {name: table(keys, *_REQUIRED.get(name, [])) for name, keys in SECTIONS.items()}, "mesh", "target"
)
