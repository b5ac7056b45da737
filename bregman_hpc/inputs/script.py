"""Running a user's script, which defines `problem(cells, refine, comm)`."""

import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from mpi4py import MPI

from bregman_hpc.api.problem import Problem
from bregman_hpc.errors import InputError, ScriptError
from bregman_hpc.inputs.text import read_bytes
from bregman_hpc.parallel import on_root

_DEFINITION = "def problem(cells, refine, comm)"


class Script:
    """Its top level runs once, as that of an imported module would. All ranks run the text that the first has read."""

    def __init__(self, path: Path, comm: MPI.Intracomm) -> None:
        self._name, self._file = str(path), str(path.absolute())
        text = on_root(comm, lambda: read_bytes(path))
        module = sys.modules["bregman_hpc_script"] = ModuleType("bregman_hpc_script")
        module.__file__ = self._file
        if (folder := str(path.resolve().parent)) not in sys.path:
            sys.path.insert(0, folder)  # for the modules beside it
        with self._failing_in_its_words():
            exec(compile(text, self._file, "exec"), vars(module))
        function = vars(module).get("problem")
        if not callable(function):
            raise InputError(f"{self._name}: must define a function that returns a Problem: {_DEFINITION}.")
        self._function: Callable[..., Any] = function

    def problem(self, cells: int | None, refine: int | None, comm: MPI.Intracomm) -> Problem:
        arguments = self._bound({"cells": cells, "refine": refine, "comm": comm})
        with self._failing_in_its_words():
            problem = self._function(*arguments.args, **arguments.kwargs)
        if not isinstance(problem, Problem):
            raise ScriptError(f"{self._name}: problem() must return a Problem, not {type(problem).__name__}.")
        if comm.Compare(problem.model.domain.comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise ScriptError(f"{self._name}: problem() must make its mesh on the ranks it is given. Pass comm=comm.")
        return problem

    def _bound(self, values: dict[str, Any]) -> inspect.BoundArguments:
        """By name where the script uses ours, and otherwise in order."""
        signature = inspect.signature(self._function)
        try:
            is_named = values.keys() & signature.parameters.keys() == values.keys()
            return signature.bind(**values) if is_named else signature.bind(*values.values())
        except TypeError:
            raise InputError(f"{self._name}: has problem{signature}, but needs {_DEFINITION}.") from None

    @contextmanager
    def _failing_in_its_words(self) -> Iterator[None]:
        """The traceback starts in the script. For an error of ours it ends there too."""
        try:
            yield
        except (Exception, SystemExit) as error:
            report = traceback.TracebackException.from_exception(error)
            own = [i for i, frame in enumerate(report.stack) if frame.filename == self._file]
            report.stack[:] = (
                report.stack[own[0] : own[-1] + 1 if isinstance(error, InputError) else None] if own else []
            )
            raise ScriptError(f"{self._name} failed.\n{''.join(report.format()).rstrip()}") from error
