"""The keys of a problem file, and the check that each value must pass."""

import math
from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.checks import Check, boolean, by_part, choice, integer, interval, number, parts, table
from bregman_hpc.inputs.spec.data_keys import FIELD_FILE
from bregman_hpc.inputs.spec.formula import Formula
from bregman_hpc.inputs.spec.mesh_keys import MESH_FILE
from bregman_hpc.method.schedule import SOLVERS

SHAPES = {"interval": 1, "square": 2, "cube": 3}
RULES = ("a-priori", "balance", "discrepancy", "none")


def plain_field(value: Any) -> Any:
    if isinstance(value, str):
        return Formula(value).text
    if isinstance(value, dict) and "file" in map(str.lower, value):
        return table(FIELD_FILE)(value)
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
    "mesh": {**MESH_FILE, "shape": choice(*SHAPES), "cells": integer(1), "refine": integer(0), "extent": interval},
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
