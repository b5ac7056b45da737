"""choice.json: what the data decided before the first step, and the problem that follows from it."""

import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from bregman_hpc.api.problem import Problem
from bregman_hpc.inputs.spec.defaults import PREDICTING
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.parallel import on_root
from bregman_hpc.runs.files import read_record, write_record, writing
from bregman_hpc.runs.folder import RunFolder
from bregman_hpc.runs.patience import exists
from bregman_hpc.runs.settings import noise_norm, noisy
from bregman_hpc.trust.choice import Choice, choose, is_open

# The seconds between two savings of the trials, which bounds what a kill can take.
_INTERVAL = 30.0


class Choosing:
    """`problem` is the run's own: with its noise and smoothness, and once there is a `choice`, with that."""

    def __init__(self, folder: RunFolder, spec: Spec, problem: Problem) -> None:
        self._spec, self._comm = spec, problem.model.domain.comm
        self._file, self._trials_file = folder.path / "choice.json", folder.path / "trials.json"
        self.problem, self._ledger = noisy(problem.with_smoothness(spec.smoothness), spec), dict[str, Any]()
        self.choice: Choice | None = None
        self._saved = time.monotonic()
        if stored := on_root(self._comm, lambda: exists(self._file) and dict(read_record(self._file))):
            self._adopt(Choice(**stored))

    @property
    def is_due(self) -> bool:
        model = self.problem.model
        has_sensors = model.observation.patch is None and bool(model.observation.sensors())
        is_predicted = has_sensors and (model.forward.is_tabulated or self._spec["stop.rule"] in PREDICTING)
        return self.choice is None and (is_predicted or is_open(self.problem.recipe))

    def choose(self, poll: Callable[[], object]) -> None:
        """`poll` is called on all ranks between trials and within long products, and may raise."""

        def pause() -> None:
            poll()
            if self._comm.bcast(time.monotonic() - self._saved > _INTERVAL):
                self.save_trials()

        path, problem = self._trials_file, self.problem
        self._ledger = on_root(self._comm, lambda: read_record(path)["trials"] if exists(path) else {})
        is_noisy = self._spec["stop.rule"] not in ("none", "converged", "a-priori")
        self._adopt(
            choose(problem.recipe, problem.model, noise_norm(problem, self._spec), is_noisy, self._ledger, pause)
        )

    def store(self) -> None:
        def write() -> None:
            assert self.choice
            write_record(self._file, asdict(self.choice))
            with writing(self._trials_file):
                self._trials_file.unlink(missing_ok=True)

        on_root(self._comm, write)
        self._ledger = {}

    def save_trials(self) -> None:
        if self._ledger:
            on_root(self._comm, lambda: write_record(self._trials_file, {"trials": self._ledger}))
        self._saved = time.monotonic()

    def _adopt(self, choice: Choice) -> None:
        self.choice, self.problem = choice, Problem.of(*choice.applied(self.problem.recipe, self.problem.model))


def chosen(folder: RunFolder, spec: Spec, problem: Problem) -> Problem:
    """The problem that a folder's steps belong to, from the one that its settings build."""
    return Choosing(folder, spec, problem).problem
