"""Taking a single run's folder to its end."""

import shlex
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace

from bregman_hpc.cli.problem_flags import asked_spec
from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.cli.scripts import examined
from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.runs.console import outcome_text, plan_text
from bregman_hpc.runs.folder import Plan, RunFolder, prepare
from bregman_hpc.runs.lock import Lock
from bregman_hpc.runs.patience import exists
from bregman_hpc.runs.sources import Source


def start_run(options: Namespace, ranks: Ranks, source: Source) -> int:
    """Returns the exit status."""
    folder, asked = RunFolder(options.out), ranks.on_root(lambda: asked_spec(options, source))
    accepted = ["run"] if options.resume else []

    def plan() -> Plan:
        prepare(folder.path, accepted)  # again under the lock, since two jobs may start together
        return agreed_plan(folder, seen, options.checkpoint_every)

    ranks.on_root(lambda: prepare(folder.path, accepted))
    seen = examined(ranks, source, asked)
    return complete_run(ranks, folder, source, plan)


def agreed_plan(folder: RunFolder, asked: Spec, checkpoint_every: str | None) -> Plan:
    """The plan that was asked for, or the folder's if it holds that run already. Any other run there is refused."""
    if not exists(folder.plan_file) or folder.failed_on_input():
        return Plan(asked.settled(), checkpoint_every)
    stored = folder.plan(asked)
    spec = asked.informed_by(stored.spec).keeping_defaults_of(stored.spec).settled()
    if differences := stored.spec.differences(spec.stored_in(folder.path, write=False)):
        raise InputError(f"--out: {folder.path} holds a run with other settings: {'; '.join(differences)}.")
    return replace(stored, checkpoint_every=checkpoint_every or stored.checkpoint_every)


def complete_run(ranks: Ranks, folder: RunFolder, source: Source, make_plan: Callable[[], Plan]) -> int:
    """Returns the exit status. `make_plan` is called on rank 0, under the folder's lock."""
    with ExitStack() as held:

        def begin() -> tuple[Plan | None, bool]:
            held.enter_context(closing(Lock(folder.path)))
            plan, summary, is_new = make_plan(), folder.summary(), not exists(folder.plan_file)
            if not exists(folder.history_file):
                return folder.store(plan), is_new
            if summary and summary["status"] == "finished" and plan.has_the_end_of(folder.plan()):
                ranks.console.say(f"{folder.path} has finished already, so there is nothing to do.")
                ranks.console.say(f"{outcome_text(summary)} A larger --steps extends it.")
                return None, False
            return plan, False

        plan, is_new = ranks.on_root(begin)
        return _solve(ranks, folder, source, plan, is_new) if plan else 0


def _solve(ranks: Ranks, folder: RunFolder, source: Source, plan: Plan, is_new: bool) -> int:
    console = ranks.console
    console.say(plan_text(plan))
    ranks.start_firedrake()
    from bregman_hpc.runs.runner import Runner, record_failure

    try:
        runner = Runner(source, plan.spec, ranks.comm, console)
        runner.require_fit(plan)
    except InputError as error:
        record_failure(folder, plan, error, ranks.comm, discard=is_new)
        raise
    console.say(f"{runner.unknowns:,} unknowns on {ranks.comm.size} rank(s), set up in {runner.seconds:.1f} s.")
    summary = runner.run(folder, plan, ranks.interrupts, console)
    if summary["status"] != "finished":
        return ranks.leave_interrupted(folder.path, source.flags)
    if summary["reason"] == "steps" and not plan.is_certain:
        console.warn("The rule has not fired. Go on with `resume --steps`, or get further by --alpha auto.")
    console.say(f"For figures, run: bregman-hpc report {shlex.quote(str(folder.path))}")
    return 0
