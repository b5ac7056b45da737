"""Stored runs as Firedrake functions."""

import os
import warnings
from pathlib import Path

from mpi4py import MPI

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.build import build
from bregman_hpc.method.step import Step, step_from
from bregman_hpc.model.problem import Problem
from bregman_hpc.parallel import on_root
from bregman_hpc.runs.arrays import read_arrays
from bregman_hpc.runs.checkpoints import Store
from bregman_hpc.runs.folder import RunFolder
from bregman_hpc.runs.settings import noisy


class Run:
    """A run folder, or a member of a study, opened for reading. All its steps share one mesh.

    `summary` is None for a run that is going or was killed. `stored` lists the steps that `step` can load.
    """

    def __init__(self, path: str | os.PathLike[str], comm: MPI.Intracomm = MPI.COMM_WORLD) -> None:
        folder = RunFolder(Path(path))
        self._open(folder, build(on_root(comm, folder.plan).spec, comm))

    def _open(self, folder: RunFolder, problem: Problem) -> None:
        plan, self.summary, self.history = on_root(
            problem.mesh.comm, lambda: (folder.plan(), folder.summary(), folder.history())
        )
        self.problem = noisy(problem, plan.spec)
        self._store = Store(folder, self.problem._discrete.vertices, warnings.warn)
        self._store.matches_mesh()
        self._files = self._store.steps(folder.controls) | self._store.steps(folder.checkpoints)
        self.stored = sorted(self._files)

    def step(self, k: int | None = None) -> Step:
        """Step k. By default the run's result, or its latest checkpoint if it has not finished."""
        k = (self.summary or {}).get("result_index") if k is None else k
        if k is not None and k in self._files:
            return step_from(self.problem, read_arrays(self._files[k], self._store.vertices))._measured()
        if k is None and (latest := self._store.latest()):
            return step_from(self.problem, latest)._measured()
        wanted = "a checkpoint" if k is None else f"step {k}"
        raise InputError(f"{self._store.folder.path} does not hold {wanted}. Its stored steps are {self.stored}.")


def result_of(folder: RunFolder, problem: Problem) -> Step:
    """A run's result, on its problem that has been built already."""
    run = Run.__new__(Run)
    run._open(folder, problem)
    return run.step()
