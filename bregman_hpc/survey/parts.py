"""The mesh's regions and boundary parts, each with its measure and with what the problem says of it."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.mesh.domain import Domain, Part
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.runs.sampling import Samples
from bregman_hpc.survey.findings import Drawing, Table

_MEASURES = ("points", "length", "area", "volume")
_CONDITIONS = ("dirichlet", "neumann", "robin")


class _Groups:
    """One simplex for each set of tags that occurs on this rank, so that many parts cost no more than one."""

    def __init__(self, domain: Domain, patch: Patch) -> None:
        self._domain, volumes = domain, np.bincount(patch.group, patch.volume)
        member = np.zeros(len(volumes), dtype=int)
        member[patch.group] = np.arange(len(patch))
        self.numbers = np.flatnonzero(np.bincount(patch.group))
        self._members, self._volumes = patch[member[self.numbers]], volumes[self.numbers]

    def within(self, part: Part) -> np.ndarray:
        """A part that the mesh lacks is empty here. Building the problem names it."""
        with suppress(InputError):
            return self._domain.within(self._members, part)
        return np.zeros(len(self.numbers), dtype=bool)

    def measure(self, chosen: np.ndarray) -> float:
        return float(self._domain.comm.allreduce(self._volumes[chosen].sum()))


def described_parts(spec: Spec, domain: Domain, on_boundary: bool) -> tuple[Table, Drawing]:
    return _described(domain, on_boundary, lambda groups: _roles(spec, groups, on_boundary))


def described_patches(patches: Mapping[str, Patch], domain: Domain, on_boundary: bool) -> tuple[Table, Drawing]:
    """For a problem of which only these roles are known."""
    alike = {role: patch for role, patch in patches.items() if patch.is_boundary == on_boundary}
    return _described(
        domain, on_boundary, lambda groups: {role: np.isin(groups.numbers, alike[role].group) for role in alike}
    )


def _described(
    domain: Domain, on_boundary: bool, roles_of: Callable[[_Groups], dict[str, np.ndarray]]
) -> tuple[Table, Drawing]:
    patch, parts = (domain.facets, domain.sides) if on_boundary else (domain.cells, domain.regions)
    groups, names = _Groups(domain, patch), {tag: name for name, tag in parts.names.items()}
    chosen = {f"{names[tag]} ({tag})" if tag in names else str(tag): groups.within(tag) for tag in parts.tags}
    chosen["untagged" if chosen else "all"] = groups.within("all") & ~groups.within(parts.tags)
    measures = {name: groups.measure(flags) for name, flags in chosen.items() if domain.comm.allreduce(flags.sum())}
    roles = roles_of(groups)
    uses = {name: _uses(groups, chosen[name], roles) if measures[name] else "the axis" for name in measures}
    kind = _MEASURES[patch.dimension + domain.vertices.is_axisymmetric]
    rows = [(name, f"{kind} {measures[name]:.6g}; {uses[name]}") for name in measures]

    index, order = np.zeros(groups.numbers.max(initial=0) + 1), {name: i for i, name in enumerate(measures)}
    for name in sorted(measures, key=lambda name: -measures[name]):  # small parts are drawn over large ones
        index[groups.numbers[chosen[name]]] = order[name]
    samples, title = Samples(patch), "Boundary parts" if on_boundary else "Regions"
    picture = samples.picture({"value": index[patch.group[samples.rows]]})
    return Table(title, rows), Drawing(title, picture, tuple(f"{name}: {use}" for name, use in uses.items()))


def _roles(spec: Spec, groups: _Groups, on_boundary: bool) -> dict[str, np.ndarray]:
    roles = {}
    if on_boundary:
        for kind in _CONDITIONS:
            given = spec[f"state.{kind}"]
            roles[kind] = groups.within(["all"] if given is None and kind == "dirichlet" else list(given or ()))
        for kind in ("neumann", "robin"):
            roles[kind] &= ~roles["dirichlet"]
        fluxes = roles["neumann"] | roles["robin"] | groups.within(spec["control.boundary"] or ())
        roles["insulated"] = groups.within("all") & ~(roles["dirichlet"] | fluxes)
        roles["inside the mesh"] = ~groups.within("all")
    for section, role in (("control", "control"), ("target", "observed")):
        boundary = spec[f"{section}.boundary"]
        if on_boundary:
            roles[role] = groups.within(boundary or ())
        elif not boundary and not (section == "target" and spec["target.sensors"]):
            roles[role] = groups.within(spec[f"{section}.region"] or "all")
    return roles


def _uses(groups: _Groups, part: np.ndarray, roles: dict[str, np.ndarray]) -> str:
    whole, uses = groups.measure(part), []
    for role, flags in roles.items():
        if share := groups.measure(part & flags) / whole:
            uses.append(f"{role} on {100 * share:.3g}%" if groups.measure(part & ~flags) else role)
    return ", ".join(uses) or "state only"
