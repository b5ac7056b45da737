"""The settings of a problem from Python, with what is known of that problem. It never holds a path to code."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.checks import integer, table, text
from bregman_hpc.inputs.spec.schema import SECTIONS
from bregman_hpc.inputs.spec.spec import Sections, Spec

# For each ingredient of a problem: some `values` that depend on all of it, and the `slack` that rounding may take.
Fingerprint = dict[str, dict[str, Any]]

# The keys of a problem file that say what kind of problem it is. Those that apply hold `FROM_PYTHON`.
_DESCRIBED = {"target": ("value", "sensors"), "control": ("sparsity",), "exact": ("control", "state")}
FROM_PYTHON = "from Python"
_check = table(
    {"mesh": table({"cells": integer(1), "refine": integer(0)})}
    | {section: table(dict.fromkeys(names, text)) for section, names in _DESCRIBED.items()}
    | {"control": table({"sparsity": text, "smoothness": SECTIONS["control"]["smoothness"]})}
    | {section: table(SECTIONS[section]) for section in ("noise", "iteration", "stop")}
)


@dataclass(frozen=True)
class PythonSpec(Spec):
    """`fingerprints` has an entry for each mesh on which the problem has been built.

    The default rule depends on the kind of target, which `submit` cannot know. Until the problem has been seen,
    settled settings are therefore a guess, and `unsettled` keeps those that were given.
    """

    fingerprints: Mapping[str, Fingerprint] = field(default_factory=dict)
    unsettled: Sections | None = None

    @classmethod
    def named(cls, name: str) -> "PythonSpec":
        return cls(name, {"mesh": {}}, Path())

    @property
    def mesh_name(self) -> str:
        return f"cells={self['mesh.cells']}, refine={self['mesh.refine']}"

    @property
    def is_seen(self) -> bool:
        return "target" in self.sections

    @property
    def is_seen_on_its_mesh(self) -> bool:
        return self.mesh_name in self.fingerprints

    def record(self) -> dict[str, Any]:
        return {"problem": self.name, "settings": self.unsettled or self.sections, "fingerprints": self.fingerprints}

    def checked(self) -> "PythonSpec":
        try:
            return replace(self, sections=_check(self.sections))
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    def settled(self) -> Spec:
        own = replace(self, fingerprints={mesh: x for mesh, x in self.fingerprints.items() if mesh == self.mesh_name})
        if not self.is_seen:
            own = replace(own, unsettled=self.unsettled or self.sections)
        return Spec.settled(own)

    def has_sensors(self) -> bool:
        """Only sensors bring a noise level of their own, as the risk rule needs."""
        return super().has_sensors() if self.is_seen else self["stop.rule"] == "risk"

    def may_smooth(self) -> bool:
        return False

    @property
    def smoothness(self) -> float | str | None:
        return self["control.smoothness"]

    def seen(self, name: str, keys: list[str], fingerprints: Mapping[str, Fingerprint]) -> Spec:
        """With the keys that apply to the problem that was just built, in place of all that was known."""
        given = {part: section for part, section in (self.unsettled or self.sections).items() if part not in _DESCRIBED}
        described = dict.fromkeys(keys, FROM_PYTHON) | {"control.smoothness": self.smoothness}
        return PythonSpec(name, given, self.base, fingerprints).override(described)

    def informed_by(self, other: Spec) -> Spec:
        if not (isinstance(other, PythonSpec) and other.is_seen):
            return self
        fingerprints = {**other.fingerprints, **self.fingerprints}
        if self.is_seen:
            return replace(self, fingerprints=fingerprints)
        keys = [f"{part}.{name}" for part in _DESCRIBED for name in _DESCRIBED[part] if other[f"{part}.{name}"]]
        return self.seen(self.name, keys, fingerprints)

    def other_problem(self, other: Spec) -> str | None:
        if not isinstance(other, PythonSpec):
            return None
        for mesh in self.fingerprints.keys() & other.fingerprints.keys():
            ours, theirs = self.fingerprints[mesh], other.fingerprints[mesh]
            if changed := [name for name in ours if name in theirs and not _agree(ours[name], theirs[name])]:
                named = "mesh" if "mesh" in changed else " and ".join(changed)  # all else changes with the mesh
                return f"{other.name} is another problem, which differs in its {named}"
        return None

    def require_other_meshes(self) -> None:
        for (first, one), (second, other) in combinations(self.fingerprints.items(), 2):
            if _agree(one["mesh"], other["mesh"]):
                raise InputError(f"{self.name}: builds the same mesh for {first} and for {second}. Make it use them.")


def _agree(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    slack = max(first["slack"], second["slack"])
    return len(first["values"]) == len(second["values"]) and all(
        abs(a - b) <= slack for a, b in zip(first["values"], second["values"], strict=True)
    )
