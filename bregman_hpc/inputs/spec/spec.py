"""A checked problem file, with the settings of its iteration. Plain data: it needs neither Firedrake nor MPI."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.inputs.spec import defaults, files
from bregman_hpc.inputs.spec.consistency import require_consistent
from bregman_hpc.inputs.spec.formula import Formula
from bregman_hpc.inputs.spec.schema import SHAPES, check_problem
from bregman_hpc.inputs.text import read_toml
from bregman_hpc.method.schedule import AUTO, LONGEST_RUN, Automatic, Kappa, Schedule, geometric, stopping_index

PACKAGE = Path(__file__).resolve().parents[2]
EXAMPLES = {path.stem: path for path in sorted((PACKAGE / "examples").glob("example*.toml"))}

Sections = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Spec:
    """`name` labels messages, and the paths in `sections` are relative to `base`.

    `is_earlier` says that a release before format 3 began the folder that holds it, whose defaults then stay.
    """

    name: str
    sections: Sections
    base: Path
    is_earlier: bool = field(default=False, kw_only=True)

    @classmethod
    def read(cls, problem: str | os.PathLike[str]) -> "Spec":
        name = os.fspath(problem)
        path = EXAMPLES.get(name, Path(name))
        if not os.path.exists(path):
            raise InputError(f"'{name}' is neither a file nor a built-in example. {suggestion(name, EXAMPLES)}")
        spec = cls(name, read_toml(path), path.absolute().parent).checked()
        files.require_readable(name, spec.base, spec.sections)
        return spec

    def __getitem__(self, key: str) -> Any:
        """The value of `section.key`, or None."""
        section, name = key.split(".", 1)
        return self.sections.get(section, {}).get(name)

    def path(self, entry: Mapping[str, Any]) -> Path:
        return files.path_of(self.base, entry)

    def override(self, changes: Mapping[str, Any]) -> "Spec":
        """A copy with some `section.key` values changed. None changes nothing."""
        sections = copy.deepcopy(self.sections)
        for key, value in changes.items():
            if value is not None:
                section, name = key.split(".")
                sections.setdefault(section, {})[name] = value
        return replace(self, sections=sections).checked()

    def settled(self) -> "Spec":
        """A copy with every default of the iteration filled in, so that a stored run does not depend on them."""
        spec = self.override(defaults.of(self.name, self.__getitem__, self.has_sensors(), self.may_smooth()))
        if spec["stop.rule"] == "a-priori" and spec["iteration.steps"] is None and spec.stop_index() is None:
            raise InputError(
                f"{self.name}: k(delta) is above {LONGEST_RUN}. Lower --tau, or limit the run with --steps."
            )
        return spec

    def has_sensors(self) -> bool:
        return self["target.sensors"] is not None

    def may_smooth(self) -> bool:
        """Whether the smoothness may be left to the data by default: there is no sparsity, and no bound varies."""
        bounds = [self["control.lower"], self["control.upper"]]
        formulas = [Formula(bound) for bound in bounds if isinstance(bound, str)]
        varies = any(isinstance(bound, dict) for bound in bounds) or any(f.dimension or f.uses_time for f in formulas)
        return not (varies or self["control.sparsity"])

    @property
    def smoothness(self) -> float | str | None:
        """None leaves it to a problem from Python."""
        return self["control.smoothness"] or 0.0

    def with_parameters(self, values: Mapping[str, float]) -> "Spec":
        known = self.sections.get("parameters", {})
        for name in values:
            if name not in known:
                raise InputError(f"--set: {self.name} has no parameter '{name}'. {suggestion(name, known)}")
        return self.override({f"parameters.{name}": value for name, value in values.items()})

    def with_earlier_defaults(self) -> "Spec":
        missing = {key: value for key, value in defaults.EARLIER.items() if self[key] is None}
        return replace(self, is_earlier=True).override(missing)

    def data_keys(self, entry: Mapping[str, Any]) -> Mapping[str, Any]:
        """The keys beside a data file's name. Earlier releases took any value, however far from the others."""
        return {"extremes": "keep", **entry} if self.is_earlier else entry

    def record(self) -> dict[str, Any]:
        """As a folder stores it."""
        return {"problem": self.name, "settings": self.sections, "is_earlier": self.is_earlier}

    def informed_by(self, other: "Spec") -> "Spec":
        """With what the other knows of the same problem from Python, where this one does not."""
        return self

    def other_problem(self, other: "Spec") -> str | None:
        """How the other's problem is known to differ, beyond what the settings show."""
        return None

    def require_same_problem(self, other: "Spec") -> None:
        if difference := self.other_problem(other):
            raise InputError(
                f"{self.base}: {difference}. Go on with the problem as it was, or start anew in another folder."
            )

    def keeping_defaults_of(self, stored: "Spec") -> "Spec":
        """A command that leaves a key out goes on with a folder that has its former default."""
        is_kept = self["iteration.alpha"] is None and stored["iteration.alpha"] == 1
        spec = self.override({"iteration.alpha": 1.0}) if is_kept else self
        return spec.with_earlier_defaults() if stored.is_earlier else spec

    def schedule(self) -> Schedule | Automatic:
        return geometric(self["iteration.alpha"], self["iteration.alpha_decay"], self["iteration.alpha_min"])

    @property
    def knows_stop_index(self) -> bool:
        """Whether k(δ) follows from settled settings alone, before the problem is built."""
        return self["stop.rule"] == "a-priori" and self["iteration.alpha"] != AUTO and self["noise.delta"] > 0

    def stop_index(self, tau: float | None = None) -> int | None:
        """k(δ) of settled settings. None where that is not known, or is beyond the longest run."""
        if not self.knows_stop_index:
            return None
        alphas = (self[f"iteration.{name}"] for name in ("alpha", "alpha_decay", "alpha_min"))
        return _stopping_index(self["noise.delta"], tau or self["stop.tau"], self["stop.kappa"], *alphas)

    @property
    def boxes(self) -> list[int]:
        """Of a built-in shape, along each axis, after refinement."""
        cells = self["mesh.cells"]
        sides = cells if isinstance(cells, list) else [cells] * SHAPES[self["mesh.shape"]]
        return [count << min(self["mesh.refine"] or 0, 100) for count in sides]

    @property
    def extent(self) -> list[list[float]]:
        """Of a built-in shape, along each axis."""
        extent = self["mesh.extent"] or [0.0, 1.0]
        return extent if isinstance(extent[0], list) else [extent] * SHAPES[self["mesh.shape"]]

    def stored_in(self, folder: Path, *, write: bool = True) -> "Spec":
        """A copy whose input files lie in `folder/inputs`, named after their contents."""
        return replace(self, sections=files.stored(self.base, self.sections, folder, write), base=folder)

    def differences(self, other: "Spec") -> list[str]:
        if difference := self.other_problem(other):
            return [difference]
        keys = {
            f"{section}.{key}" for spec in (self, other) for section in spec.sections for key in spec.sections[section]
        }
        return [
            f"{key} is {self[key]!r} there and {other[key]!r} here" for key in sorted(keys) if self[key] != other[key]
        ]

    def checked(self) -> "Spec":
        try:
            spec = replace(self, sections=check_problem(self.sections))
            require_consistent(spec.sections)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        return spec


@cache
def _stopping_index(delta: float, tau: float, kappa: Kappa, *alphas: float) -> int | None:
    return stopping_index(delta, tau, kappa, geometric(*alphas))
