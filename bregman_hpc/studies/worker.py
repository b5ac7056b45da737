"""Runs members of a study, one after another on each group of ranks, with one mesh and its solvers at a time."""

import gc
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

from firedrake.petsc import PETSc
from mpi4py import MPI

from bregman_hpc.errors import BregmanError, InputError, ScriptError, Unreadable
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.parallel import on_root
from bregman_hpc.runs.console import Console
from bregman_hpc.runs.files import writing
from bregman_hpc.runs.interrupts import Interrupts
from bregman_hpc.runs.loading import StoredRun
from bregman_hpc.runs.lock import Busy, Lock
from bregman_hpc.runs.runner import Runner, record_failure
from bregman_hpc.runs.sources import Source
from bregman_hpc.studies.comparison import compare
from bregman_hpc.studies.study import Member, Outcome, Study


def run_members(
    source: Source, study: Study, members: Sequence[Member], comm: MPI.Intracomm, groups: int, interrupts: Interrupts
) -> list[Outcome]:
    """Every rank gets the outcomes of all groups."""
    number = comm.rank * groups // comm.size
    group = comm if groups == 1 else comm.Split(number)
    if (
        groups > 1
    ):  # on all groups at once: a script that takes all ranks for its mesh is then refused, and does not hang
        source.examined(study.witness(), group)
    worker = _Worker(source, study, group, interrupts)
    outcomes = [worker.run(member) for member in _shares(members, groups)[number]]
    worker.release()
    return [outcome for share in comm.allgather(outcomes if group.rank == 0 else []) for outcome in share]


def _shares(members: Sequence[Member], groups: int) -> list[list[Member]]:
    """The longest runs are dealt first, each to the group with the fewest steps. A share keeps the members' order."""
    loads, owner = [0] * groups, {}
    for member in sorted(members, key=lambda member: -member.plan.last_step()):
        owner[member.name] = loads.index(min(loads))
        loads[owner[member.name]] += member.plan.last_step() + 1
    return [[member for member in members if owner[member.name] == group] for group in range(groups)]


class _Worker:
    def __init__(self, source: Source, study: Study, comm: MPI.Intracomm, interrupts: Interrupts) -> None:
        self.source, self.study, self.comm, self.interrupts = source, study, comm, interrupts
        self._mesh: object = None
        self._built: Runner | InputError | None = None

    def run(self, member: Member) -> Outcome:
        if self.comm.allreduce(self.interrupts.level(look=self.comm.rank == 0)):
            return Outcome("interrupted")
        console = Console(self.comm.rank == 0, f"[{member.name}] ")
        with ExitStack() as held:
            try:
                outcome = Outcome(self._run(member, on_root(self.comm, lambda: _begin(member, held)), console))
            except Exception as error:
                if isinstance(error, ScriptError) or (not isinstance(error, BregmanError) and self.comm.size > 1):
                    raise  # the other ranks may know nothing of it
                if not isinstance(error, InputError):
                    console.warn(f"Failed: {error}")
                if not isinstance(error, Busy | Unreadable):
                    record_failure(member.folder, member.plan, error, self.comm)
                outcome = Outcome("failed", error if isinstance(error, BregmanError) else BregmanError(repr(error)))
        self._free_garbage()
        return outcome

    def release(self, unless: Spec | None = None) -> None:
        self._mesh = self._built = None
        self.source.release(None if unless is None else (unless, self.comm))
        self._free_garbage()

    def _run(self, member: Member, done: bool, console: Console) -> str:
        runner = self._runner(member.plan.spec, console)
        if not done:
            plan = replace(member.plan, spec=member.plan.spec.informed_by(self.study.spec).settled())
            status = runner.run(member.folder, plan, self.interrupts, console)["status"]
            if status != "finished":
                return str(status)
        other = on_root(self.comm, lambda: self.study.uncompared(member))
        if other and on_root(self.comm, other.state) == "finished":
            compare(self.source, other, member, StoredRun(member.folder, runner.problem).step())
        return "finished"

    def _runner(self, spec: Spec, console: Console) -> Runner:
        """Each mesh is built once, or refused once."""
        if spec.sections["mesh"] != self._mesh:
            self.release(unless=spec)
            try:
                runner, seen = Runner(self.source, spec, self.comm, console), self.source.examined(spec, self.comm)
                self.study = on_root(self.comm, lambda: self.study.knowing(seen))
                self._built = runner
            except InputError as error:
                self._built = error
            self._mesh = spec.sections["mesh"]
        if not isinstance(self._built, Runner):
            raise InputError(str(self._built))
        return self._built

    def _free_garbage(self) -> None:
        """In parallel, PETSc frees an object only once all ranks say that they have dropped it."""
        gc.collect()
        PETSc.garbage_cleanup(self.comm)


def _begin(member: Member, held: ExitStack) -> bool:
    """Make and lock the member's folder. True if the member has finished."""
    with writing(member.folder.path):
        member.folder.path.mkdir(parents=True, exist_ok=True)
    held.enter_context(closing(Lock(member.folder.path)))
    return member.is_current() and (member.folder.summary() or {}).get("status") == "finished"
