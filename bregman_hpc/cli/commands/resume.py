"""`resume`: go on with a folder of any kind."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from bregman_hpc.cli import flags
from bregman_hpc.cli.command import SolvingCommand
from bregman_hpc.cli.paper_run import complete_paper
from bregman_hpc.cli.problem_flags import add_setting
from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.cli.scripts import add_script, examined, named_source
from bregman_hpc.cli.single_run import complete_run
from bregman_hpc.cli.study_run import chosen_points, complete_study, witnessed
from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.runs.folder import Plan, RunFolder
from bregman_hpc.studies.folders import open_folder
from bregman_hpc.studies.paper import Reproduction
from bregman_hpc.studies.study import Study


def _add_flags(parser: ArgumentParser) -> None:
    flags.add_folder(parser)
    add_setting(parser, "iteration.steps", purpose="go on to step N, also past a finished run's end")
    flags.add_pacing(parser)
    flags.add_tasks(parser)
    add_script(parser)


def _resume(options: Namespace, ranks: Ranks) -> int:
    given = getattr(options, "iteration.steps")
    steps = given[0] if given else None
    folder, source = ranks.on_root(lambda: open_folder(options.folder)), named_source(options)
    if not isinstance(folder, Study) and (options.task is not None or options.groups):
        raise InputError(f"--task and --groups belong to a sweep or a refinement study, and {folder.path} is none.")
    if isinstance(folder, RunFolder):
        stored = ranks.on_root(folder.plan).spec
        seen = examined(ranks, source, stored)
        stored.require_same_problem(seen)
        return complete_run(ranks, folder, source, lambda: _extended(folder, seen, steps, options.checkpoint_every))
    if steps is not None:
        raise InputError(f"--steps: extends a single run, and {folder.path} holds a {folder.kind}.")
    if isinstance(folder, Reproduction):
        source.require_serves(folder.sweeps[0].spec)
        return complete_paper(ranks, folder)
    points, seen = chosen_points(options, folder), witnessed(ranks, source, folder)
    study = ranks.on_root(lambda: folder.knowing(seen))
    study = replace(study, checkpoint_every=options.checkpoint_every or study.checkpoint_every)
    return complete_study(options, ranks, source, study, points)


def _extended(folder: RunFolder, seen: Spec, steps: int | None, checkpoint_every: str | None) -> Plan:
    """The folder's plan with another number of steps. If its rule has fired already, it is not asked again."""
    plan, summary = folder.plan(seen), folder.summary() or {}
    plan = replace(plan, checkpoint_every=checkpoint_every or plan.checkpoint_every)
    finished = summary.get("status") == "finished"
    if steps is None or (finished and steps <= summary["steps"]):
        return plan
    if steps < (saved := folder.last_checkpoint() or 0):
        raise InputError(f"--steps: {folder.path} has reached step {saved} already, and cannot go back to {steps}.")
    fired = finished and summary["reason"] != "steps"
    keep = tuple(sorted({*plan.keep, summary["result_index"]})) if finished else plan.keep
    spec = plan.spec.override({"iteration.steps": steps})
    return replace(
        plan,
        spec=spec,
        past_rule=plan.past_rule or fired,
        keep=keep,
        chosen=summary["stop_index"] if fired else plan.chosen,
    )


COMMAND = SolvingCommand(
    purpose="go on with a run or a study", example="runs/ex4 --steps 1000", add_flags=_add_flags, execute=_resume
)
