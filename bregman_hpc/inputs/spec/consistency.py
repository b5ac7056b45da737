"""Keys that are each valid, but make no sense together."""

from collections.abc import Iterator
from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.formula import Formula
from bregman_hpc.inputs.spec.mesh_keys import MESH_FILE
from bregman_hpc.inputs.spec.parameters import formulas, require_known_names
from bregman_hpc.inputs.spec.schema import FIELD_KEYS, OF_TIME_ALONE, SHAPES

Sections = dict[str, dict[str, Any]]


def require_consistent(sections: Sections) -> None:
    _check_mesh(sections["mesh"])
    control, target, noise = (sections.get(name, {}) for name in ("control", "target", "noise"))
    for name, section in (("control", control), ("target", target)):
        if "region" in section and "boundary" in section:
            raise InputError(f"{name}: give region or boundary, not both.")
    if ("value" in target) == ("sensors" in target):
        raise InputError("target: give either value, for a field, or sensors, for readings at points.")
    if "sensors" in target and target.keys() & {"region", "boundary"}:
        raise InputError("target: sensors observe their own points, so give no region or boundary.")
    if "value" in target and "sigma" in noise and noise.get("delta"):
        raise InputError("noise: sigma and delta both give the noise of the target. Keep one.")
    require_known_names(sections)
    lower, upper = control.get("lower"), control.get("upper")
    if isinstance(lower, float) and isinstance(upper, float) and lower > upper:
        raise InputError(f"control.lower: {lower:g} is above control.upper, {upper:g}. Swap the bounds.")
    if "time" not in sections:
        _check_steady(sections)
    _check_control(sections)


def _check_mesh(mesh: dict[str, Any]) -> None:
    if ("file" in mesh) == ("shape" in mesh):
        raise InputError("mesh: give either file or shape.")
    if "file" in mesh:
        if mesh.keys() & {"cells", "extent"}:
            raise InputError("mesh: cells and extent belong to a built-in shape. For a mesh file, use refine.")
        return
    if stray := sorted(mesh.keys() & MESH_FILE.keys()):
        raise InputError(f"mesh.{stray[0]}: belongs to a mesh file, not to a built-in shape.")
    if "cells" not in mesh:
        raise InputError("mesh: a shape needs cells, the number of boxes along each side.")
    dimension, extent = SHAPES[mesh["shape"]], mesh.get("extent", [0])
    for key, is_list in (("cells", isinstance(mesh["cells"], list)), ("extent", isinstance(extent[0], list))):
        if is_list and len(mesh[key]) != dimension:
            raise InputError(f"mesh.{key}: has {len(mesh[key])} entries, but a {mesh['shape']} has {dimension} axes.")


def _check_steady(sections: Sections) -> None:
    control = sections.get("control", {})
    timed = {key: any(formula.uses_time for _, formula in _formulas(sections, key)) for key in FIELD_KEYS}
    timed["state.capacity"] = "capacity" in sections.get("state", {})
    timed["control.profile"] = "profile" in control
    timed["control.acts"] = control.get("acts") == "initial"
    timed["control.varies"] = control.get("varies", "space") != "space"
    for key, needs_time in timed.items():
        if needs_time:
            raise InputError(f"{key}: belongs to an equation in time, so add [time] with its end and steps.")


def _check_control(sections: Sections) -> None:
    control = sections.get("control", {})
    if control.get("acts") == "initial":
        for key, what in (("profile", "scales a source in time"), ("boundary", "makes the control a flux")):
            if key in control:
                raise InputError(f'control.{key}: {what}, so it cannot be combined with acts = "initial".')
    varies = control.get("varies", "space")
    weights = [f"integrals.{name}" for name in sections.get("integrals", {}) if varies == "time"]
    for key in (*OF_TIME_ALONE[varies], *weights):
        for label, formula in _formulas(sections, key):
            if formula.dimension:
                raise InputError(f'{label}: must be a number or a formula in t alone, since varies is "{varies}".')


def _formulas(sections: Sections, key: str) -> Iterator[tuple[str, Formula]]:
    section, name = key.split(".", 1)
    return formulas(sections.get(section, {}).get(name), key)
