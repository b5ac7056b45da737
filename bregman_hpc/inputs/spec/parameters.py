"""The names in a problem file's formulas, against its [parameters]."""

from collections.abc import Iterator
from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.formula import Formula
from bregman_hpc.inputs.spec.schema import FIELD_KEYS

# The fit of a constant compares simulations with the same data and the same kind of control.
_NOT_FITTED = ("target.", "exact.", "integrals.")
# Each adds a simulation of all sensors to every round of the fit.
MOST_FITTED = 8


def formulas(value: Any, label: str = "") -> Iterator[tuple[str, Formula]]:
    """Those of a field, each with its key and part."""
    if isinstance(value, str):
        yield label, Formula(value)
    elif isinstance(value, list):
        for entry in value:
            yield from formulas(entry, label)
    elif isinstance(value, dict) and "file" not in value:
        for part, entry in value.items():
            yield from formulas(entry, f"{label}.{part}")


def require_known_names(sections: dict[str, dict[str, Any]]) -> None:
    parameters, used = sections.get("parameters", {}), set[str]()
    fitted = [name for name, entry in parameters.items() if isinstance(entry, dict) and "sigma" in entry]
    for key in (*FIELD_KEYS, *(f"integrals.{name}" for name in sections.get("integrals", {}))):
        section, name = key.split(".", 1)
        for label, formula in formulas(sections.get(section, {}).get(name), key):
            try:
                formula.given(parameters)
            except InputError as error:
                raise InputError(str(error), label) from None
            if not key.startswith(_NOT_FITTED):
                used.update(formula.names)
            elif key.startswith("target.") and (names := sorted({*formula.names} & {*fitted})):
                raise InputError(f"the data cannot depend on '{names[0]}', which is fitted to them.", label)
    for name in fitted:
        if name not in used:
            raise InputError(
                "has a sigma, but no formula of the model uses it, so it cannot be fitted.", f"parameters.{name}"
            )
    if len(fitted) > MOST_FITTED:
        raise InputError(f"{len(fitted)} have a sigma, and at most {MOST_FITTED} can be fitted.", "parameters")
