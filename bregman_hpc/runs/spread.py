"""How far noise moves a finished run's control: the run's own steps again, on its data plus fresh noise."""

import time
from typing import Any

import numpy as np
from mpi4py import MPI

from bregman_hpc.api.bregman import Steps
from bregman_hpc.api.problem import Problem, with_model
from bregman_hpc.api.step import Step
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.method.iterate import Snapshot
from bregman_hpc.parallel import on_root
from bregman_hpc.runs.arrays import Damaged, read_arrays, write_arrays
from bregman_hpc.runs.checkpoints import Store
from bregman_hpc.runs.choosing import chosen
from bregman_hpc.runs.console import Console
from bregman_hpc.runs.driver import Leave
from bregman_hpc.runs.files import write_record, writing
from bregman_hpc.runs.finished import no_noise_level
from bregman_hpc.runs.interrupts import Interrupts
from bregman_hpc.runs.pacing import Pacing
from bregman_hpc.runs.paraview import write_control_fields
from bregman_hpc.runs.pictures import write_pictures
from bregman_hpc.runs.preview import ControlSamples
from bregman_hpc.runs.sampling import outline
from bregman_hpc.runs.settings import noise_norm
from bregman_hpc.runs.spread_folder import SpreadFolder

# The streams below belong to the run's own noise and to its rules.
FIRST_STREAM = 10_000
_SECONDS_BETWEEN_LINES = 10.0


class Spread:
    """The caller holds the folder's lock. `count` samples are in the sums, and one more may be under way."""

    def __init__(self, folder: SpreadFolder, spec: Spec, problem: Problem, console: Console) -> None:
        self._folder, self._spec, self._console, self._problem = (
            folder,
            spec,
            console,
            chosen(folder.run, spec, problem),
        )
        problem = self._problem
        self._vertices, self._comm = problem.model.domain.vertices, problem.model.domain.comm
        self._alphas, summary = on_root(self._comm, lambda: (folder.alphas(), folder.run.summary() or {}))
        known = noise_norm(problem, spec)
        self._delta, self._kind = known or summary.get("delta_estimate"), "known" if known else "estimated"
        if not self._delta:
            raise no_noise_level(folder.run, "spread")
        Store(folder.run, self._vertices, console.warn).matches_mesh()
        names = ["mean", "squares", "at_lower", "at_upper"]
        self._control = control = problem.model.penalty
        if control.sparsity:
            names.append("at_zero")
        self.count, self._sums = 0, {name: control.space.zeros() for name in names}
        low, high = control.bounds()
        self._is_pinned = low == high  # where the bounds coincide, which counts as the lower one
        self._stored: Snapshot = {}
        self._iteration: Steps | None = None
        self._restore()

    def sample(self, wanted: int, interrupts: Interrupts) -> str | None:
        """Go on to so many samples. Returns the reason for leaving before that."""
        pacing, shown, reason = Pacing(self._comm, interrupts, None), time.monotonic(), None
        while self.count < wanted and not reason:
            try:
                self._advance(pacing)
            except Leave as leave:
                reason = str(leave)
            if time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
                shown, k = time.monotonic(), self._iteration.step.k if self._iteration else 0
                self._console.say(f"{self.count} of {wanted} samples, and step {k} of {len(self._alphas)} of the next")
        self._save()
        return reason

    def write(self) -> dict[str, Any]:
        """The fields, and last the record that vouches for them, which is returned."""
        folder, model, k = self._folder, self._problem.model, len(self._alphas)
        mean, deviation = self._sums["mean"], np.sqrt(self._sums["squares"] / (self.count - 1))
        fields = {"mean": mean, "deviation": deviation}
        fields |= {name: x / self.count for name, x in self._sums.items() if name.startswith("at_")}
        on_root(self._comm, self._withdraw)
        write_control_fields(model, fields, folder.paraview_file, {})
        pictures = ControlSamples(self._control).of_vectors(fields)
        pictures["outline"] = outline(model.domain)
        on_root(self._comm, lambda: write_pictures(folder.preview_file, k, pictures))
        record = {"samples": self.count, "step": k, "delta": self._delta, "noise": self._kind}
        record |= {"norm": self._control.norm(mean), "deviation": self._control.norm(deviation)}
        record["largest"] = self._comm.allreduce(float(deviation.max(initial=0)), op=MPI.MAX)
        on_root(self._comm, lambda: write_record(folder.record_file, record))
        return record

    def _advance(self, pacing: Pacing) -> None:
        """One step of the sample that is under way."""

        def poll(k: int) -> bool:
            reason, is_due = pacing.poll(k)
            if reason:
                raise Leave(reason)
            return is_due

        if poll(1):
            self._save()
            pacing.saved()
        with self._problem.model.pausing(lambda: poll(0)):
            self._iteration = self._iteration or self._begin()
            step = next(self._iteration)
        if step.k == len(self._alphas):
            self._add(step)
            self._iteration, self._stored = None, {}

    def _begin(self) -> Steps:
        spec, model = self._spec, self._problem.model
        noise = self._delta * model.noise(spec["noise.seed"], FIRST_STREAM + self.count)
        problem = with_model(self._problem, model.shifted(noise))
        iteration = Steps(problem, self._alphas, solver=spec["iteration.solver"], tolerance=spec["iteration.tolerance"])
        if self._stored:
            iteration.restore(self._stored)
        return iteration

    def _add(self, step: Step) -> None:
        """Welford's update, which loses no digits where the mean is far above the deviation."""
        sums, (control, active) = self._sums, self._control.nodal(step.control.pieces)
        active[self._is_pinned & (active == 1)] = -1
        self.count += 1
        change = control - sums["mean"]
        sums["mean"] += change / self.count
        sums["squares"] += change**2 * (1 - 1 / self.count)
        sums["at_lower"] += active == -1
        sums["at_upper"] += active == 1
        if "at_zero" in sums:
            sums["at_zero"] += (control == 0) & self._control.touched()

    def _save(self) -> None:
        under_way = self._iteration.snapshot() if self._iteration and self._iteration.step.k else self._stored
        sums = {name: self._control.space.stored(x) for name, x in self._sums.items()}
        tree = {"samples": self.count, "alphas": self._alphas, "sums": sums, "under_way": under_way}
        write_arrays(self._folder.sums_file, self._vertices, tree)

    def _restore(self) -> None:
        path = self._folder.sums_file
        if not on_root(self._comm, path.exists):
            return
        try:
            stored = read_arrays(path, self._vertices)
        except Damaged as error:
            self._console.warn(f"Warning: {error}. Starting the samples anew.")
            return
        if stored["alphas"] != self._alphas:
            self._console.say(f"The stored samples belong to step {len(stored['alphas'])}. Starting them anew.")
            on_root(self._comm, self._withdraw)
            return
        self.count, self._stored = stored["samples"], stored["under_way"]
        self._sums = {name: self._control.space.restored(x) for name, x in stored["sums"].items()}
        self._console.say(f"Resuming from {self.count} sample(s), and step {self._stored.get('k', 0)} of the next.")

    def _withdraw(self) -> None:
        for path in (self._folder.record_file, self._folder.paraview_file, self._folder.preview_file):
            with writing(path):
                path.unlink(missing_ok=True)
