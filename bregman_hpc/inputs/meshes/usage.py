"""Faults that show only when a mesh meets the rest of its problem."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.inputs.meshes.assembly import CheckedMesh, TaggedParts
from bregman_hpc.inputs.meshes.raw import FIRST_INVENTED_TAG
from bregman_hpc.inputs.spec.formula import Formula
from bregman_hpc.inputs.spec.spec import Spec

_FLUXES = ("state.neumann", "state.robin")
_CONDITIONS = ("state.dirichlet", *_FLUXES)
# The section that says where a field lives, if that is not the whole domain.
_LIVES_ON = {
    "control.lower": "control",
    "control.upper": "control",
    "exact.control": "control",
    "target.value": "target",
}


def check_usage(mesh: CheckedMesh, spec: Spec, name: str) -> None:
    """`name` is the mesh file's."""
    if mesh.raw.is_axisymmetric and spec["mesh.axisymmetric"] is None:
        raise InputError(
            f"{name}: has axisymmetric elements. Set axisymmetric = true in [mesh], or false to read them as plane."
        )
    for section in ("control", "target"):
        _where(mesh, spec, section)
    for section, entries in spec.sections.items():
        for entry, value in entries.items() if section != "mesh" else ():
            for table in _tables(value):
                _check_table(mesh, spec, f"{section}.{entry}", table)
    _check_periodicity(mesh, spec, name)
    if spec.sections.get("time") is None:
        _check_pieces(mesh, spec, name)


def _tables(value: Any) -> Iterator[Mapping[str, Any]]:
    if isinstance(value, list):
        for item in value:
            yield from _tables(item)
    elif isinstance(value, dict) and "file" not in value:
        yield value


def _members(mesh: CheckedMesh, parts: TaggedParts, key: str, part: str) -> np.ndarray:
    rows = parts.find(part)
    if rows is not None:
        return rows
    other = mesh.sides if parts is mesh.regions else mesh.regions
    remark = ""
    if other.find(part) is not None:
        remark = f"; that is a {other.noun} part"
    elif any(group.name == part for group in mesh.raw.node_sets):
        remark = "; that is a set of nodes which are not the vertices of facets"
    elif any(name == part for _, name in mesh.raw.names):
        remark = f"; the file has that name, but on no {'cell' if parts is mesh.regions else 'facet'}"
    known = [*parts.names, *(tag for tag in parts.members if tag < FIRST_INVENTED_TAG)]
    advice = suggestion(part, [*known[:200], "all"])
    raise InputError(" ".join([f"{key}: the mesh has no {parts.noun} part '{part}'{remark}.", advice, *mesh.raw.hints]))


def _where(mesh: CheckedMesh, spec: Spec, section: str) -> tuple[TaggedParts, np.ndarray]:
    """Where the control acts, or the state is observed."""
    parts = mesh.sides if spec[f"{section}.boundary"] else mesh.regions
    key = f"{section}.{parts.noun}"
    return parts, np.concatenate([_members(mesh, parts, key, part) for part in spec[key] or ["all"]])


def _check_table(mesh: CheckedMesh, spec: Spec, key: str, table: Mapping[str, Any]) -> None:
    parts = mesh.sides if key in _CONDITIONS else mesh.regions
    is_used = np.ones(len(parts.simplices), bool)
    if key in _LIVES_ON:
        parts, rows = _where(mesh, spec, _LIVES_ON[key])
        is_used = np.bincount(rows, minlength=len(parts.simplices)) > 0
    names, owner = [part for part in table if part != "all"], np.full(len(parts.simplices), -1)
    for index, part in enumerate(names):
        rows = _members(mesh, parts, key, part)
        rows = rows[is_used[rows]]
        for earlier in np.unique(owner[rows][owner[rows] >= 0]):
            other = names[earlier]
            if _plain(table[other]) != _plain(table[part]):
                fault = "which are given different values"
            elif key in _FLUXES and _plain(table[part]) != 0:
                fault = "so that the flux would count twice"
            else:
                continue
            place = mesh.place(parts.simplices[rows[owner[rows] == earlier][0]])
            cure = "" if key in _CONDITIONS else ", or write 'all' for the outer one, as in { all = 1, insert = 50 }"
            raise InputError(
                f"{key}: {'cells' if parts is mesh.regions else 'facets'}, as at {place}, lie in both '{other}' and "
                f"'{part}', {fault}. Use parts that do not overlap{cure}."
            )
        owner[rows] = index


def _plain(value: Any) -> Any:
    """The same for two spellings of one number or formula."""
    if not isinstance(value, str):
        return value
    try:
        return float(value)
    except ValueError:
        return "".join(value.split())


def _conditions(spec: Spec, key: str) -> Mapping[str, Any]:
    return {"all": 0.0} if key == "state.dirichlet" and spec[key] is None else spec[key] or {}


def _check_periodicity(mesh: CheckedMesh, spec: Spec, name: str) -> None:
    """Sides that all have a condition were made periodic only so that their meshes match."""
    periodic = mesh.periodic_facets()
    if not len(periodic):
        return
    given = [_members(mesh, mesh.sides, key, part) for key in _CONDITIONS for part in _conditions(spec, key)]
    free = np.setdiff1d(periodic, np.concatenate([np.empty(0, int), *given]))
    if len(free) and not spec["mesh.ignore_periodic"]:
        raise InputError(
            f"{name}: is periodic, as at {mesh.place(mesh.topology.facets[free[0]])}, and periodic conditions are not "
            "supported: those sides would be insulated. If that is meant, set ignore_periodic = true in [mesh]. "
            "Otherwise give them a condition."
        )
    mesh.raw.notes.append("its periodicity is ignored" + ("" if len(free) else ", as those sides have conditions"))


def _check_pieces(mesh: CheckedMesh, spec: Spec, name: str) -> None:
    """The state equation finds the same fault in a mesh of one piece, from its matrix."""
    topology = mesh.topology
    piece = topology.pieces
    is_fixed = np.zeros(piece.max() + 1, bool)
    if len(is_fixed) == 1:
        return
    for part in _conditions(spec, "state.dirichlet"):
        is_fixed[piece[topology.owner[_members(mesh, mesh.sides, "state.dirichlet", part)]]] = True
    for part, entry in _conditions(spec, "state.robin").items():
        rows = _members(mesh, mesh.sides, "state.robin", part)
        rows = rows[_is_nonzero(mesh, topology.facets[rows], entry["coefficient"])]
        is_fixed[piece[topology.owner[rows]]] = True

    reaction = spec["state.reaction"] or 0.0
    table = next(_tables(reaction), {"all": reaction})
    reacts = np.zeros(len(piece), bool)
    for part in sorted(table, key=lambda part: part != "all"):
        rows = _members(mesh, mesh.regions, "state.reaction", part)
        rows = rows[~is_fixed[piece[rows]]]
        reacts[rows] = _is_nonzero(mesh, topology.cells[rows], table[part])
    is_fixed[piece[reacts]] = True

    if not is_fixed.all():
        cell = int(is_fixed[piece].argmin())
        named = [f"'{part}'" for part, tag in mesh.regions.names.items() if cell in mesh.regions.members[tag]]
        raise InputError(
            f"{name}: has {len(is_fixed)} pieces that are not connected, and nothing fixes y on the one at "
            f"{mesh.place(topology.cells[cell])}{f', in {named[0]}' if named else ''}. Give it a dirichlet or robin "
            "part or a reaction > 0, join it to the rest, or leave it out of the mesh."
        )


def _is_nonzero(mesh: CheckedMesh, simplices: np.ndarray, field: Any) -> np.ndarray:
    """A formula is tried at each simplex's middle and near its corners. A data file counts as nonzero."""
    if not isinstance(field, str):
        return np.full(len(simplices), field != 0)
    corners = simplices.shape[1]
    weights = np.vstack([np.full(corners, 1 / corners), 0.9 * np.eye(corners) + 0.1 / corners])
    return (Formula(field)(weights @ mesh.coordinates[simplices]) != 0).any(axis=1)
