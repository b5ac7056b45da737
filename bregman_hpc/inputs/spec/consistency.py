"""Keys that are each valid, but make no sense together."""

from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.mesh_keys import MESH_FILE
from bregman_hpc.inputs.spec.parameters import formulas, require_known_names
from bregman_hpc.inputs.spec.schema import SHAPES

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
        _check_steady(sections.get("state", {}), control)
    if control.get("acts") == "initial":
        for key, what in (("profile", "scales a source in time"), ("boundary", "makes the control a flux")):
            if key in control:
                raise InputError(f'control.{key}: {what}, so it cannot be combined with acts = "initial".')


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


def _check_steady(state: dict[str, Any], control: dict[str, Any]) -> None:
    timed = {f"state.{key}": any(formula.uses_time for _, formula in formulas(value)) for key, value in state.items()}
    timed["state.capacity"] = "capacity" in state
    timed["control.profile"] = "profile" in control
    timed["control.acts"] = control.get("acts") == "initial"
    for key, needs_time in timed.items():
        if needs_time:
            raise InputError(f"{key}: belongs to an equation in time, so add [time] with its end and steps.")
