"""Each number, formula and file of a problem, evaluated on the part of the mesh where it holds."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.fields.evaluation import Field, corner_values, linear_part, vertex_values
from bregman_hpc.fields.timed import Timed, at_time, depends_on_time, over_time
from bregman_hpc.inputs.build import Builder
from bregman_hpc.inputs.spec.schema import BOUNDARY_KEYS, FIELD_KEYS
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.patch import Patch

_AT_VERTICES = ("target.value", "state.dirichlet", "exact.state")
_BOUNDS = ("control.lower", "control.upper")
_DEFAULTS = {"state.diffusion": 1, "state.dirichlet": {"all": 0}}
# A field that depends on t is evaluated at up to this many of the time steps.
_INSTANTS = 8


class Entry(NamedTuple):
    """`value` is a number, a formula or a file. `label` is its key, with its part and its component."""

    key: str
    label: str
    value: Any
    patch: Patch


def entries(spec: Spec, domain: Domain) -> list[Entry]:
    """Those on parts that the mesh lacks are left out. Building the problem names them."""
    found: list[Entry] = []
    for key in (*FIELD_KEYS, *(f"integrals.{name}" for name in spec.sections.get("integrals", {}))):
        value = _DEFAULTS.get(key) if spec[key] is None else spec[key]
        if value is not None:
            with suppress(InputError):
                found += _split(domain, Entry(key, key, value, _patch(spec, domain, key)))
    return [entry for entry in found if entry.patch.measure]


def value_range(builder: Builder, entry: Entry) -> tuple[float, float]:
    domain = builder.domain
    if isinstance(entry.value, int | float):
        return entry.value, entry.value
    fields = [field := builder.field(entry.key, entry.value, domain)]
    if depends_on_time(field):
        end, steps = builder.spec["time.end"], builder.spec["time.steps"]
        if isinstance(field, Timed) and field.is_uniform:
            values = over_time(field, np.linspace(0, end, steps + 1)[1:])
            return values.min(), values.max()
        fields = [at_time(field, end * n / steps) for n in np.unique(np.linspace(1, steps, _INSTANTS).round())]
    ends = [_ends(_values(domain, entry, field)) for field in fields]
    ends = np.concatenate(domain.comm.allgather(ends)).tolist()
    return min(low for low, _ in ends), max(high for _, high in ends)


def _ends(values: np.ndarray) -> tuple[float, float]:
    return values.min(initial=np.inf), values.max(initial=-np.inf)


def _values(domain: Domain, entry: Entry, field: Field) -> np.ndarray:
    """It fails only where a run would."""
    patch = entry.patch
    if entry.key in _AT_VERTICES:
        return vertex_values(domain, patch, field)[patch.touched()]
    if entry.key in _BOUNDS:
        return corner_values(domain, patch, field, 0.0)
    with suppress(InputError):
        values = corner_values(domain, patch, field, 0.0)
        if not domain.comm.allreduce(int(np.isinf(values).any())):
            return values
    return linear_part(domain, patch, field).values.mean(axis=-1)  # a run integrates it, and needs no corner


def _patch(spec: Spec, domain: Domain, key: str) -> Patch:
    if key in BOUNDARY_KEYS:
        return domain.facets[np.flatnonzero(domain.facets.volume)]  # without the axis
    section = "control" if key.startswith(("exact.control", "integrals.")) else key.partition(".")[0]
    if section not in ("control", "target"):
        return domain.cells
    boundary = spec[f"{section}.boundary"]
    return domain.side(boundary) if boundary else domain.region(spec[f"{section}.region"] or "all")


def _split(domain: Domain, entry: Entry) -> Iterator[Entry]:
    key, label, value, patch = entry
    if isinstance(value, list):
        for i, component in enumerate(value, 1):
            yield from _split(domain, Entry(key, f"{label}[{i}]", component, patch))
    elif not isinstance(value, dict) or "file" in value:
        yield entry
    elif key == "state.robin" and label != key:
        for name, item in value.items():
            yield Entry(key, f"{label}.{name}", item, patch)
    else:
        order = sorted(value, key=lambda part: part != "all")
        for i, part in enumerate(order):
            inside = domain.within(patch, part)
            if key not in ("state.neumann", "state.robin"):  # fluxes add up; other values override earlier ones
                inside &= ~domain.within(patch, order[i + 1 :])
            yield from _split(domain, Entry(key, f"{label}.{part}", value[part], patch[np.flatnonzero(inside)]))
