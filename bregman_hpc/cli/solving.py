"""The commands that solve. Each checks all it can on rank 0 before it spends seconds on importing Firedrake."""

import shlex
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from bregman_hpc.cli import requests
from bregman_hpc.cli.launch import start_firedrake
from bregman_hpc.errors import BregmanError, InputError
from bregman_hpc.inputs.limits import check_size
from bregman_hpc.parallel import on_root
from bregman_hpc.runs.console import Console, outcome_text, plan_text
from bregman_hpc.runs.folder import Plan, RunFolder, prepare
from bregman_hpc.runs.interrupts import INTERRUPTED, Interrupts
from bregman_hpc.runs.lock import Lock, is_held
from bregman_hpc.studies.folders import open_folder
from bregman_hpc.studies.paper import Reproduction
from bregman_hpc.studies.study import Member, Outcome, Study

# In a larger array only the last task writes the table, which reads every member.
_ALWAYS_COLLECT = 100


class Commands:
    def __init__(self, options: Namespace, comm: MPI.Intracomm, interrupts: Interrupts) -> None:
        self.options, self.comm, self.interrupts = options, comm, interrupts
        self.console = Console(speaks=comm.rank == 0)

    def run(self) -> int:
        folder, asked = RunFolder(self.options.out), on_root(self.comm, lambda: requests.new_plan(self.options))
        check_size(asked.spec, self.comm)
        kinds = ["run"] * self.options.resume

        def plan() -> Plan:
            prepare(folder.path, kinds)  # again under the lock, since two jobs may start together
            return requests.same_plan(folder, asked) if folder.plan_file.exists() else asked

        on_root(self.comm, lambda: prepare(folder.path, kinds))
        return self._run(folder, plan)

    def resume(self) -> int:
        options, steps = self.options, (getattr(self.options, "iteration.steps") or [None])[0]
        folder = on_root(self.comm, lambda: open_folder(options.folder))
        if not isinstance(folder, Study) and (options.task is not None or options.groups):
            raise InputError(f"--task and --groups belong to a sweep or a refinement study, and {folder.path} is none.")
        if isinstance(folder, RunFolder):
            return self._run(folder, lambda: requests.extended(folder, steps, options.checkpoint_every))
        if steps is not None:
            raise InputError(f"--steps: extends a single run, and {folder.path} holds a {folder.kind}.")
        if isinstance(folder, Reproduction):
            return self._reproduce(folder)
        study = replace(folder, checkpoint_every=options.checkpoint_every or folder.checkpoint_every)
        return self._study(study, on_root(self.comm, lambda: requests.chosen_members(options, study, study)))

    def sweep(self) -> int:
        options = self.options
        asked = on_root(self.comm, lambda: requests.new_study(options, options.command))
        finest = on_root(self.comm, lambda: requests.chosen_members(options, asked, asked))[-1]
        if options.command == "refine":
            check_size(finest.plan.spec, self.comm)
        study = on_root(self.comm, asked.register)
        return self._study(study, on_root(self.comm, lambda: requests.chosen_members(options, asked, study)))

    refine = sweep

    def reproduce(self) -> int:
        return self._reproduce(on_root(self.comm, Reproduction(self.options.out, self.options.quick).register))

    def _run(self, folder: RunFolder, make_plan: Callable[[], Plan]) -> int:
        with ExitStack() as held:

            def begin() -> tuple[Plan | None, bool]:
                held.enter_context(closing(Lock(folder.path)))
                plan, summary, is_new = make_plan(), folder.summary(), not folder.plan_file.exists()
                if not folder.history_file.exists():
                    return folder.store(plan), is_new
                if summary and summary["status"] == "finished" and plan.has_the_end_of(folder.plan()):
                    self.console.say(f"{folder.path} has finished already, so there is nothing to do.")
                    self.console.say(f"{outcome_text(summary)} A larger --steps extends it.")
                    return None, False
                return plan, False

            plan, is_new = on_root(self.comm, begin)
            return self._drive(folder, plan, is_new) if plan else 0

    def _drive(self, folder: RunFolder, plan: Plan, is_new: bool) -> int:
        self.console.say(plan_text(plan))
        self._start_firedrake()
        from bregman_hpc.inputs.build import build
        from bregman_hpc.runs.driver import Driver

        start = time.perf_counter()
        try:
            problem = build(plan.spec, self.comm)
        except InputError as error:
            if self.comm.rank == 0 and is_new:
                folder.discard()
            elif self.comm.rank == 0:
                folder.note_failure(error)
            raise
        seconds = time.perf_counter() - start
        self.console.say(f"{problem.space.dim():,} unknowns on {self.comm.size} rank(s), set up in {seconds:.1f} s.")
        summary = Driver(folder, plan, problem, self.interrupts, self.console).run(seconds)
        self.console.say(outcome_text(summary))
        if summary["status"] != "finished":
            return self._interrupted(folder.path)
        if summary["reason"] == "steps" and not plan.is_certain:
            self.console.warn("The rule has not fired. Go on with `resume --steps`, or get further by --alpha-decay.")
        self.console.say(f"For figures, run: bregman-hpc report {shlex.quote(str(folder.path))}")
        return 0

    def _study(self, study: Study, members: list[Member]) -> int:
        groups = self.options.groups or 1
        if groups > self.comm.size:
            raise InputError(f"--groups: {groups} groups need as many ranks, and there are {self.comm.size}.")
        outcomes = self._work(study, members, groups)
        if groups > 1 and study.kind == "refine" and all(outcome.status == "finished" for outcome in outcomes):
            outcomes = self._work(study, members, 1)  # compares the meshes that ran side by side
        if self.options.task is None:
            self.console.say(on_root(self.comm, lambda: study.text(study.collect())))
        elif self.comm.rank == 0 and all(outcome.status != "interrupted" for outcome in outcomes):
            with suppress(BregmanError):  # the task's own result is safe, and `report` writes the table too
                if len(study.points) <= _ALWAYS_COLLECT or not any(map(study.missing, reversed(study.members))):
                    study.collect()
        return self._verdict(study.path, outcomes)

    def _reproduce(self, paper: Reproduction) -> int:
        outcomes = []
        for sweep in paper.sweeps:  # an interval is solved fastest by one rank
            groups = self.comm.size if sweep.spec["mesh.shape"] == "interval" else 1
            outcomes += self._work(sweep, sweep.members, groups)
            on_root(self.comm, sweep.collect)
        if any(outcome.status == "interrupted" for outcome in outcomes):
            return self._interrupted(paper.path)
        rows = on_root(self.comm, paper.collect)
        self.console.say(paper.text(rows))
        if self.comm.rank == 0:
            from bregman_hpc.report.page import write_report

            self.console.say(f"The figures are in {write_report(paper.path)}")
        status = self._verdict(paper.path, outcomes)
        if status == 0 and not paper.quick and any(row["agrees"] != "yes" for row in rows):
            raise BregmanError("Some values do not agree with the paper.")
        return status

    def _work(self, study: Study, members: Sequence[Member], groups: int) -> list[Outcome]:
        def missing() -> list[Member]:
            for member in (member for member in members if is_held(member.folder.path)):
                Lock(member.folder.path).close()  # raises, unless that job has just died
            return [member for member in members if study.missing(member)]

        todo = on_root(self.comm, missing)
        self.console.say(f"{study.path}: {len(todo)} of {len(members)} runs to do.")
        outcomes = []
        if todo:
            self._start_firedrake()
            from bregman_hpc.studies.worker import run_members

            outcomes = run_members(study, todo, self.comm, groups, self.interrupts)
        return outcomes

    def _verdict(self, path: Path, outcomes: list[Outcome]) -> int:
        errors = Counter(str(outcome.error) for outcome in outcomes if outcome.error)
        if outcomes and all(isinstance(outcome.error, InputError) for outcome in outcomes):
            raise InputError("\n".join(errors))
        if any(outcome.status == "interrupted" for outcome in outcomes):
            return self._interrupted(path)
        if errors:
            raise BregmanError("\n".join(f"{count} run(s) failed: {error}" for error, count in errors.items()))
        return 0

    def _interrupted(self, path: Path) -> int:
        self.console.say(f"Go on with: bregman-hpc resume {shlex.quote(str(path))}")
        self.comm.Barrier()  # the launcher ends every rank as soon as one has left with this status
        return INTERRUPTED

    def _start_firedrake(self) -> None:
        start_firedrake(self.comm)
        self.interrupts.listen()
