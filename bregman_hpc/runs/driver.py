"""Takes a run folder from wherever it stands to its end, or to an interruption."""

import time
from contextlib import suppress
from typing import Any

from bregman_hpc.errors import BregmanError, ConvergenceError, InputError
from bregman_hpc.method.rules import Stop
from bregman_hpc.method.step import Step
from bregman_hpc.model.problem import Problem
from bregman_hpc.parallel import on_root, together
from bregman_hpc.runs.checkpoints import Store
from bregman_hpc.runs.console import Console
from bregman_hpc.runs.files import write_record
from bregman_hpc.runs.folder import Plan, RunFolder
from bregman_hpc.runs.history import HistoryWriter, Row
from bregman_hpc.runs.interrupts import Interrupts
from bregman_hpc.runs.pacing import Pacing
from bregman_hpc.runs.paraview import write_paraview
from bregman_hpc.runs.preview import Preview
from bregman_hpc.runs.settings import iteration_for, noisy, rule_for
from bregman_hpc.runs.summary import peak_memory, provenance


class Driver:
    """The caller holds the folder's lock. `problem` carries no synthetic noise yet, so that runs can share it."""

    def __init__(
        self, folder: RunFolder, plan: Plan, problem: Problem, interrupts: Interrupts, console: Console
    ) -> None:
        self.folder, self.plan, self.console, self.last = folder, plan, console, plan.last_step()
        self.problem, self.discrete, self.comm = noisy(problem, plan.spec), problem._discrete, problem.mesh.comm
        self.iteration = iteration_for(self.problem, plan.spec)
        self.rule = None if plan.past_rule else rule_for(plan.spec)
        self.store = Store(folder, self.discrete.vertices, console.warn)
        self.preview = Preview(self.discrete)
        self.pacing = Pacing(self.comm, interrupts, plan.checkpoint_every)
        self.history: HistoryWriter | None = None
        self.row: Row = {}
        self.facts = {
            "stop_index": plan.spec.stop_index() if plan.chosen is None else plan.chosen,
            **provenance(plan.spec, self.discrete),
        }

    def run(self, setup_seconds: float = 0.0) -> dict[str, Any]:
        """Returns the summary. A failure is written there too, and then raised."""
        try:
            self._restore()
            reason = self._recover_controls() or self._iterate()
            summary = self._finish(reason) if isinstance(reason, Stop) else self._leave(reason)
            summary |= {"setup_seconds": setup_seconds, "peak_memory": peak_memory(self.comm)}
            on_root(self.comm, lambda: write_record(self.folder.summary_file, summary))
            return summary
        except InputError:
            raise  # nothing has been changed
        except Exception as error:
            self._fail(error)
            raise
        finally:
            self.console.close()
            if self.history:
                self.history.close()

    def _restore(self) -> None:
        rows = self.folder.history() if self.comm.rank == 0 else []
        count = self.comm.bcast(len(rows))
        snapshot = self.store.latest()
        if snapshot and snapshot["k"] > count:
            self.console.warn(f"Warning: {self.folder.history_file} is whole only to step {count}. Redoing the rest.")
            snapshot = self.store.latest(up_to=count)
        self.store.prepare()
        if snapshot:
            self.iteration._restore(snapshot)
            if self.rule:
                self.rule._restore(self.problem, snapshot["rule"])
            self.console.say(f"Resuming from step {snapshot['k']}.")
        k = self.iteration.step.k
        with together(self.comm):
            if self.comm.rank == 0:
                self.folder.summary_file.unlink(missing_ok=True)
                self.folder.store(self.plan)  # only now, so that a refused extension changes nothing
                self.history = HistoryWriter(self.folder.history_file, rows[:k])
                self.row = rows[k - 1] if k else {}

    def _recover_controls(self) -> str | None:
        """Recompute controls that are to be kept but were passed before, each from the nearest kept one."""
        kept = self.store.steps(self.folder.controls)
        for k in sorted(k for k in self.plan.keep if k < self.iteration.step.k and k not in kept):
            replay = iteration_for(self.problem, self.plan.spec)
            if earlier := self.store.newest(self.folder.controls, up_to=k):
                replay._restore(earlier)
            while replay.step.k < k:
                if reason := self.pacing.poll(0)[0]:
                    return reason
                next(replay)
            self.store.keep(replay.step)
        return None

    def _iterate(self) -> Stop | str:
        step = self.iteration.step
        stop = self.rule(step) if self.rule else None
        while True:
            if step.k in self.plan.keep:
                self.store.keep(step)
            if stop or step.k >= self.last:
                return stop or Stop("steps", step)
            reason, due = self.pacing.poll(step.k)
            if reason:
                return reason
            if due:
                self._checkpoint(step)
                self.pacing.saved()
            step, stop = self._advance()

    def _advance(self) -> tuple[Step, Stop | None]:
        """One step and its row, which counts the rule's work too."""
        pde = self.discrete.equation.solver
        start, solves, cycles = time.perf_counter(), pde.solves, pde.cycles
        step = next(self.iteration)
        names = ("k", "alpha", "gamma", "misfit", "error", "newton_steps", "krylov_iterations")
        row = {name: getattr(step, name) for name in names}
        stop, failure = None, None
        try:
            stop = self.rule(step) if self.rule else None
        except BregmanError as error:
            failure = error
        self.row = row | {"pde_solves": pde.solves - solves, "pde_iterations": pde.cycles - cycles}
        self.row["seconds"] = time.perf_counter() - start
        with together(self.comm):
            if self.history:
                self.history.add(self.row)
        if failure:
            raise failure
        self.console.progress(self.row, self.last, self.plan.is_certain)
        return step, stop

    def _checkpoint(self, shown: Step) -> None:
        if self.store.last_saved != self.iteration.step.k:
            on_root(
                self.comm, lambda: self.history.sync() if self.history else None
            )  # no checkpoint may be ahead of it
            rule = self.rule._snapshot() if self.rule else {}
            self.store.save(self.iteration._snapshot() | {"rule": rule, "settings": self.plan.spec.sections})
        self.preview.write(self.folder.preview_file, shown)

    def _finish(self, stop: Stop) -> dict[str, Any]:
        step, spec = stop.step, self.plan.spec
        self._checkpoint(step)
        if step.k != self.iteration.step.k:
            self.store.keep(step)
        if self.plan.paraview:
            write_paraview(step, self.folder.paraview_file)
        summary = self._summary("finished", stop.reason)
        if stop.reason == spec["stop.rule"]:
            summary["stop_index"] = step.k
        if 0 in self.plan.keep:
            first = iteration_for(self.problem, spec).step
            summary["start"] = {"error": first.error, "misfit": first.misfit}
        return summary | {
            "result_index": step.k,
            "error": step.error,
            "misfit": step.misfit,
            "state_error": step.state_error,
        }

    def _leave(self, reason: str) -> dict[str, Any]:
        step = self.iteration.step
        self._checkpoint(step)
        return self._summary("interrupted", reason)

    def _fail(self, error: Exception) -> None:
        """Only our own errors are sure to reach every rank, so any other is recorded by the rank that meets it."""
        if isinstance(error, ConvergenceError):
            with suppress(BregmanError):
                self._checkpoint(self.iteration.step)
        if self.comm.rank == 0 or not isinstance(error, BregmanError):
            with suppress(BregmanError):
                write_record(self.folder.summary_file, self._summary("failed", str(error) or type(error).__name__))

    def _summary(self, status: str, reason: str) -> dict[str, Any]:
        values = {name: self.row.get(name) for name in ("error", "misfit")}
        return {
            "status": status,
            "reason": reason,
            "steps": self.iteration.step.k,
            "result_index": None,
            **values,
            **self.facts,
        }
