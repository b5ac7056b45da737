"""Where a folder's problem comes from: its own files, a script that the user names, or a Problem in hand.

Firedrake is imported only once a problem is built.
"""

import os
import shlex
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.python_spec import PythonSpec
from bregman_hpc.inputs.spec.spec import Spec

if TYPE_CHECKING:
    from bregman_hpc.api.problem import Problem
    from bregman_hpc.inputs.script import Script


class Source(ABC):
    """It serves one folder, and keeps the last problem that it has built. All ranks of `comm` call it together."""

    is_python = False
    flags = ""  # what a command needs beside the folder, to get this source again

    def __init__(self) -> None:
        self.seconds = 0.0  # that the last problem took to build
        self._key: object = None
        self._built: Problem | None = None

    def problem(self, spec: Spec, comm: Any) -> "Problem":
        """The problem of these settings, without synthetic noise. It is refused unless it is the one they describe."""
        self.require_serves(spec)
        self.release(unless=(spec, comm))
        if self._built is None:
            start = time.perf_counter()
            self._built, self._key = self._build(spec, comm), (spec.sections["mesh"], comm)
            self.seconds = time.perf_counter() - start
        return self._built

    def examined(self, spec: Spec, comm: Any) -> Spec:
        """The settings, with all that only the built problem tells. A problem file tells everything itself."""
        self.require_serves(spec)
        return spec

    def release(self, unless: tuple[Spec, Any] | None = None) -> None:
        """Drop the last problem, unless it is that of these settings on this communicator."""
        if unless is None or self._key != (unless[0].sections["mesh"], unless[1]):
            self._key = self._built = None

    def require_serves(self, spec: Spec) -> None:
        if isinstance(spec, PythonSpec) and not self.is_python:
            raise InputError(
                f"{spec.base} holds a problem from Python ({Path(spec.name).name}), and a folder never runs code. "
                "Name the script with --script FILE.py, or in Python pass it as problem."
            )
        if self.is_python and not isinstance(spec, PythonSpec):
            raise InputError(f"{spec.base} holds its problem, {spec.name}, itself. It takes none from Python.")

    @abstractmethod
    def _build(self, spec: Spec, comm: Any) -> "Problem": ...


class FromFiles(Source):
    def _build(self, spec: Spec, comm: Any) -> "Problem":
        from bregman_hpc.inputs.build import build

        return build(spec, comm)


class FromPython(Source):
    """Its problem may have changed since the folder was made, so it is compared by its fingerprint."""

    is_python = True

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self._fingerprint: dict[str, Any] | None = None

    def problem(self, spec: Spec, comm: Any) -> "Problem":
        if isinstance(spec, PythonSpec) and spec.fingerprints:
            spec.require_same_problem(self.examined(spec, comm))
        return super().problem(spec, comm)

    def examined(self, spec: Spec, comm: Any) -> Spec:
        from bregman_hpc.runs.fingerprint import described_keys, fingerprint

        model = super().problem(spec, comm).model
        assert isinstance(spec, PythonSpec)
        self._fingerprint = self._fingerprint or fingerprint(model)
        return spec.seen(self.name, described_keys(model), {spec.mesh_name: self._fingerprint})

    def release(self, unless: tuple[Spec, Any] | None = None) -> None:
        super().release(unless)
        if self._built is None:
            self._fingerprint = None


class FromScript(FromPython):
    def __init__(self, path: Path) -> None:
        if not os.path.isfile(path):
            raise InputError(f"there is no script '{path}'.")
        super().__init__(str(path))
        self.path, self.flags = path, f" --script {shlex.quote(str(path))}"
        self._script: Script | None = None

    def _build(self, spec: Spec, comm: Any) -> "Problem":
        from bregman_hpc.inputs.script import Script

        self._script = self._script or Script(self.path, comm)
        return self._script.problem(spec["mesh.cells"], spec["mesh.refine"], comm)


class InHand(FromPython):
    def __init__(self, problem: "Problem") -> None:
        super().__init__("the given problem")
        self._problem = problem

    def _build(self, spec: Spec, comm: Any) -> "Problem":
        return self._problem


def source_of(problem: str | os.PathLike[str]) -> Source:
    """For PROBLEM: a script, a problem file or an example's name."""
    return FromScript(Path(problem)) if Path(problem).suffix.lower() == ".py" else FromFiles()


def spec_of(problem: str | os.PathLike[str], source: Source) -> Spec:
    """The settings that PROBLEM brings. A script brings none, and is not run."""
    return PythonSpec.named(source.name) if isinstance(source, FromPython) else Spec.read(problem)
