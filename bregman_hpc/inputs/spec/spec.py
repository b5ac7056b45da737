"""A checked problem file, with the settings of its iteration. Plain data: it needs neither Firedrake nor MPI."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.inputs.spec import files
from bregman_hpc.inputs.spec.schema import check_problem
from bregman_hpc.inputs.text import read_toml
from bregman_hpc.method.schedule import (
    DEFAULT_STEPS,
    DEFAULT_TOLERANCE,
    LONGEST_RUN,
    OPEN_ENDED_STEPS,
    Kappa,
    Schedule,
    geometric,
    stopping_index,
)

PACKAGE = Path(__file__).resolve().parents[2]
EXAMPLES = {path.stem: path for path in sorted((PACKAGE / "examples").glob("example*.toml"))}

# Without `alpha_min`, α falls to this fraction of its first value.
_ALPHA_RANGE = 1e-8


@dataclass(frozen=True)
class Spec:
    """`name` labels messages, and the paths in `sections` are relative to `base`."""

    name: str
    sections: dict[str, dict[str, Any]]
    base: Path

    @classmethod
    def read(cls, problem: str | os.PathLike[str]) -> "Spec":
        name = os.fspath(problem)
        path = EXAMPLES.get(name, Path(name))
        if not os.path.exists(path):
            raise InputError(f"'{name}' is neither a file nor a built-in example. {suggestion(name, EXAMPLES)}")
        spec = cls(name, read_toml(path), path.absolute().parent)._checked()
        files.require_readable(name, spec.base, spec.sections)
        return spec

    def __getitem__(self, key: str) -> Any:
        """The value of `section.key`, or None."""
        section, name = key.split(".")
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
        return replace(self, sections=sections)._checked()

    def settled(self) -> "Spec":
        """A copy with every default of the iteration filled in, so that a stored run does not depend on them."""
        alpha = self["iteration.alpha"] or 1.0
        constants = self["stop.tau"] is not None or self["stop.kappa"] is not None
        rule = (self["stop.rule"] or ("a-priori" if constants else "balance")) if self["noise.delta"] else "none"
        defaults = {
            "noise.delta": 0.0,
            "noise.add": False,
            "noise.seed": 0,
            "iteration.alpha": alpha,
            "iteration.alpha_decay": 1.0,
            "iteration.alpha_min": alpha * _ALPHA_RANGE,
            "iteration.solver": "newton",
            "iteration.tolerance": DEFAULT_TOLERANCE,
            "iteration.steps": {"none": DEFAULT_STEPS, "a-priori": None}.get(rule, OPEN_ENDED_STEPS),
            "stop.kappa": 1.0 if rule == "a-priori" else None,
            "stop.factor": 1.1 if rule == "discrepancy" else None,
        }
        spec = self.override({key: value for key, value in defaults.items() if self[key] is None} | {"stop.rule": rule})
        if rule == "a-priori" and spec["stop.tau"] is None:
            raise InputError(f"{self.name}: the a priori rule needs tau. Give --tau, or use --rule balance.")
        if rule == "a-priori" and spec["iteration.steps"] is None and spec.stop_index() is None:
            raise InputError(
                f"{self.name}: k(delta) is above {LONGEST_RUN}. Lower --tau, or limit the run with --steps."
            )
        return spec

    def schedule(self) -> Schedule:
        return geometric(self["iteration.alpha"], self["iteration.alpha_decay"], self["iteration.alpha_min"])

    def stop_index(self, tau: float | None = None) -> int | None:
        """k(δ) of settled settings. None under any other rule, or if it is beyond the longest run."""
        if self["stop.rule"] != "a-priori":
            return None
        alphas = (self[f"iteration.{name}"] for name in ("alpha", "alpha_decay", "alpha_min"))
        return _stopping_index(self["noise.delta"], tau or self["stop.tau"], self["stop.kappa"], *alphas)

    def stored_in(self, folder: Path, *, write: bool = True) -> "Spec":
        """A copy whose input files lie in `folder/inputs`, named after their contents."""
        return replace(self, sections=files.stored(self.base, self.sections, folder, write), base=folder)

    def differences(self, other: "Spec") -> list[str]:
        keys = {
            f"{section}.{key}" for spec in (self, other) for section in spec.sections for key in spec.sections[section]
        }
        return [
            f"{key} is {self[key]!r} there and {other[key]!r} here" for key in sorted(keys) if self[key] != other[key]
        ]

    def _checked(self) -> "Spec":
        try:
            spec = replace(self, sections=check_problem(self.sections))
            if (spec["mesh.file"] is None) == (spec["mesh.shape"] is None):
                raise InputError("mesh: give either file or shape.")
            if spec["mesh.shape"] and spec["mesh.cells"] is None:
                raise InputError("mesh: a shape needs cells, the number of boxes along each side.")
            if spec["mesh.file"] and (spec["mesh.cells"] or spec["mesh.extent"]):
                raise InputError("mesh: cells and extent belong to a built-in shape. For a mesh file, use refine.")
            for section in ("control", "target"):
                if spec[f"{section}.region"] and spec[f"{section}.boundary"]:
                    raise InputError(f"{section}: give region or boundary, not both.")
            lower, upper = spec["control.lower"], spec["control.upper"]
            if isinstance(lower, float) and isinstance(upper, float) and lower > upper:
                raise InputError(f"control.lower: {lower:g} is above control.upper, {upper:g}. Swap the bounds.")
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        return spec


@cache
def _stopping_index(delta: float, tau: float, kappa: Kappa, *alphas: float) -> int | None:
    return stopping_index(delta, tau, kappa, geometric(*alphas))
