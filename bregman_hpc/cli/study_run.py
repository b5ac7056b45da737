"""Taking a study, or the tasks of it that the flags pick, to the end."""

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.cli.scripts import examined
from bregman_hpc.errors import BregmanError, InputError
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.runs.folder import prepare
from bregman_hpc.runs.lock import Lock, is_held
from bregman_hpc.runs.sources import Source
from bregman_hpc.studies.study import Member, Outcome, Point, Study

# In a larger array only the last task writes the table, which reads every member.
_ALWAYS_COLLECT = 100


def chosen_points(options: Namespace, study: Study) -> Sequence[Point]:
    """All of them, or those that --task and --stride pick."""
    task, stride, points = options.task, options.stride, study.points
    if task is None:
        if stride:
            raise InputError("--stride: needs --task.")
        return points
    if task >= len(points):
        raise InputError(f"--task: there are {len(points)} runs, numbered 0 to {len(points) - 1}, so no run {task}.")
    return points[task :: stride or len(points)]


def start_study(options: Namespace, ranks: Ranks, source: Source, asked: Study) -> int:
    """Join the study with its folder's. --task counts in this command's own lists; without it, all runs are done."""
    points = chosen_points(options, asked)
    if source.is_python:  # first, so that a faulty script leaves no study behind, and adds nothing to one
        ranks.on_root(lambda: prepare(asked.path, [asked.kind]))
        seen = witnessed(ranks, source, ranks.on_root(asked.merged))
        asked = replace(asked, spec=asked.spec.informed_by(seen)).checked()
    study = ranks.on_root(asked.register)
    return complete_study(options, ranks, source, study, study.points if options.task is None else points)


def witnessed(ranks: Ranks, source: Source, study: Study) -> Spec:
    """What the source's problem is on one mesh of the study, by which it can be told from another."""
    return examined(ranks, source, study.witness())


def complete_study(options: Namespace, ranks: Ranks, source: Source, study: Study, points: Sequence[Point]) -> int:
    members, groups = ranks.on_root(lambda: study.members_at(points)), options.groups or 1
    if groups > ranks.comm.size:
        raise InputError(f"--groups: {groups} groups need as many ranks, and there are {ranks.comm.size}.")
    outcomes = run_missing(ranks, source, study, members, groups)
    finished = all(outcome.status == "finished" for outcome in outcomes)
    if groups > 1 and finished and ranks.on_root(lambda: any(map(study.uncompared, members))):
        outcomes = run_missing(ranks, source, study, members, 1)  # compares the members that ran side by side
    if options.task is None:
        ranks.console.say(ranks.on_root(lambda: study.text(study.collect())))
    elif ranks.comm.rank == 0 and not was_interrupted(outcomes):
        with suppress(BregmanError):  # the task's own result is safe, and `report` writes the table too
            if len(study.points) <= _ALWAYS_COLLECT or not any(map(study.missing, reversed(study.members))):
                study.collect()
    return exit_status(ranks, study.path, outcomes, source.flags)


def run_missing(ranks: Ranks, source: Source, study: Study, members: Sequence[Member], groups: int) -> list[Outcome]:
    def missing() -> list[Member]:
        for member in members:
            if is_held(member.folder.path):
                Lock(member.folder.path).close()  # raises, unless that job has just died
        return [member for member in members if study.missing(member)]

    todo = ranks.on_root(missing)
    ranks.console.say(f"{study.path}: {len(todo)} of {len(members)} runs to do.")
    if not todo:
        return []
    ranks.start_firedrake()
    from bregman_hpc.studies.worker import run_members

    return run_members(source, study, todo, ranks.comm, groups, ranks.interrupts)


def was_interrupted(outcomes: Sequence[Outcome]) -> bool:
    return any(outcome.status == "interrupted" for outcome in outcomes)


def exit_status(ranks: Ranks, path: Path, outcomes: Sequence[Outcome], flags: str = "") -> int:
    """Failures are raised, each cause once."""
    errors = Counter(str(outcome.error) for outcome in outcomes if outcome.error)
    if outcomes and all(isinstance(outcome.error, InputError) for outcome in outcomes):
        raise InputError("\n".join(errors))
    if was_interrupted(outcomes):
        return ranks.leave_interrupted(path, flags)
    if errors:
        raise BregmanError("\n".join(f"{count} run(s) failed: {error}" for error, count in errors.items()))
    return 0
