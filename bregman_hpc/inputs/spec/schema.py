"""The keys of a problem file, and the check that each value must pass."""

import math
import re
from dataclasses import dataclass
from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.checks import Check, boolean, box, by_part, choice, integer, number, parts, table, text
from bregman_hpc.inputs.spec.data_keys import FIELD_FILE, SENSOR_FILE
from bregman_hpc.inputs.spec.formula import RESERVED, Formula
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
        raise InputError(
            "cannot depend on t. Only the source, boundary values, the target and what describes the control can."
        )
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


def _grouped_parts(value: Any) -> list:
    """Parts, of which some may be lists of parts."""
    if isinstance(value, list) and value:
        return [parts(item) if isinstance(item, list) else parts([item])[0] for item in value]
    return parts(value)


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


def _smoothness(value: Any) -> float | str:
    try:
        return AUTO if str(value).strip().lower() == AUTO else number(0, 1e100)(value)
    except InputError:
        raise InputError(f"must be a length >= 0, or 'auto', not {value!r}.") from None


def _names(value: Any) -> list[str]:
    return [str(item) if type(item) is int else text(item) for item in (value if isinstance(value, list) else [value])]


def _robin(value: Any) -> dict[str, Any]:
    entry = table({"coefficient": plain_field, "value": timed_field, "ambient": timed_field}, "coefficient")(value)
    if "value" in entry and "ambient" in entry:
        raise InputError("give value or ambient, not both: value is the coefficient times ambient.")
    return entry


def _parameters(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"must be a table of names and numbers, not {value!r}.")
    for name in map(str.strip, value):
        if name in RESERVED:
            raise InputError(f"'{name}' has a meaning in formulas already. Choose another name.")
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
            raise InputError(f"'{name}' cannot stand in a formula. Use letters, digits and _, and begin with a letter.")
    uncertain = table({"value": number(), "sigma": POSITIVE}, "value")
    return by_part(lambda entry: uncertain(entry) if isinstance(entry, dict) else number()(entry))(value)


def _integrals(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f'must be a table of names and weights, such as left = "x < 0.5", not {value!r}.')
    for name in map(text, value):
        if name in ("total", "file"):
            meaning = "the integral of u itself, which is always given" if name == "total" else "a file"
            raise InputError(f"'{name}' stands for {meaning}. Choose another name.")
    return by_part(TIMED_FIELD)(value)


@dataclass(frozen=True)
class Spatial:
    """The check of a key that holds fields: numbers, formulas or files, perhaps in lists and tables."""

    check: Check

    def __call__(self, value: Any) -> Any:
        return self.check(value)


POSITIVE, FIELD, TIMED_FIELD = number(0, above=True), Spatial(field), Spatial(_or_by_part(timed_field))

SECTIONS: dict[str, dict[str, Check]] = {
    "mesh": {
        **MESH_FILE,
        "shape": choice(*SHAPES),
        "cells": _or_list(integer(1)),
        "refine": integer(0),
        "extent": _extent,
        "axisymmetric": boolean,
    },
    "state": {
        "diffusion": Spatial(_nested),
        "reaction": FIELD,
        "source": TIMED_FIELD,
        "dirichlet": Spatial(by_part(timed_field)),
        "neumann": Spatial(by_part(timed_field)),
        "robin": Spatial(by_part(_robin)),
        "velocity": Spatial(_nested),
        "capacity": FIELD,
    },
    "control": {
        "lower": TIMED_FIELD,
        "upper": TIMED_FIELD,
        "region": _grouped_parts,
        "boundary": _grouped_parts,
        "sparsity": number(0),
        "acts": choice("source", "initial", "value"),
        "varies": choice("space", "time", "space-time"),
        "profile": TIMED_FIELD,
        "smoothness": _smoothness,
    },
    "target": {
        "value": TIMED_FIELD,
        "region": parts,
        "boundary": parts,
        "sensors": _sensors,
        "exclude": _names,
        "outliers": choice("keep", "drop"),
    },
    "noise": {"delta": number(0, 1e100), "add": boolean, "seed": integer(0), "sigma": number(0, 1e100, above=True)},
    "iteration": {
        "alpha": _alpha,
        "alpha_decay": number(0, 1, above=True),
        "alpha_min": number(0, 1e100),
        "steps": integer(0),
        "solver": choice(*SOLVERS),
        "tolerance": number(1e-14, 1e-2),
        "coarse_first": boolean,
    },
    "stop": {"rule": choice(*RULES), "tau": POSITIVE, "kappa": _kappa, "factor": number(1), "guard": boolean},
    "exact": {"control": TIMED_FIELD, "state": FIELD},
    "time": {
        "end": POSITIVE,
        "steps": integer(1),
        "initial": FIELD,
        "scheme": choice("backward-euler", "bdf2"),
        "save_every": integer(1),
    },
    "units": dict.fromkeys(("length", "time", "state", "control"), text),
}


def _argument(section: str, name: str) -> str:
    """A key is an argument of Problem under its own name, or under its section's too where two sections have it."""
    if (section, name) == ("target", "value"):
        return section
    return f"{section}_{name}" if section == "exact" or name in ("region", "boundary") else name


FIELD_KEYS = [
    f"{section}.{name}" for section, keys in SECTIONS.items() for name in keys if isinstance(keys[name], Spatial)
]
# The argument behind each key that describes the problem.
ARGUMENTS = {
    f"{section}.{name}": _argument(section, name)
    for section in ("state", "control", "target", "exact")
    for name in SECTIONS[section]
} | {"time.initial": "initial", "mesh.axisymmetric": "axisymmetric"}

BOUNDARY_KEYS = ("state.dirichlet", "state.neumann", "state.robin")
# The fields that may depend on t.
TIMED_KEYS = (
    *BOUNDARY_KEYS,
    *(f"{section}.{name}" for section, keys in SECTIONS.items() for name in keys if keys[name] is TIMED_FIELD),
)
# By how the control varies: the fields that are functions of t alone.
OF_TIME_ALONE = {
    "space": ("control.profile",),
    "time": ("control.lower", "control.upper", "exact.control"),
    "space-time": (),
}

_REQUIRED = {"time": ["end", "steps"]}
check_problem = table(
    {name: table(keys, *_REQUIRED.get(name, [])) for name, keys in SECTIONS.items()}
    | {"parameters": _parameters, "integrals": _integrals},
    "mesh",
    "target",
)
