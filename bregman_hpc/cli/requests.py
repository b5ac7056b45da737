"""From flags to what a folder is to do. These run on one rank, before Firedrake is imported."""

import os
from argparse import Namespace
from dataclasses import replace
from typing import Any

from bregman_hpc.cli.arguments import SETTINGS
from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.runs.files import read_record
from bregman_hpc.runs.folder import MARKERS, Plan, RunFolder, kind_of, spec_from
from bregman_hpc.studies.folders import STUDIES
from bregman_hpc.studies.study import Member, Study


def new_plan(options: Namespace) -> Plan:
    spec, lists = _settings(options)
    for key in (key for key, values in lists.items() if values[1:]):
        raise InputError(f"--{key.partition('.')[2]}: takes one value in a single run.")
    return Plan(spec.override({key: values[0] for key, values in lists.items()}).settled(), options.checkpoint_every)


def new_study(options: Namespace, kind: str) -> Study:
    return STUDIES[kind].of(options.out, *_settings(options), options.checkpoint_every).checked()


def same_plan(folder: RunFolder, plan: Plan) -> Plan:
    """The folder's plan, if it is the one that was asked for."""
    if (folder.summary() or {}).get("status") == "failed" and not folder.history_file.exists():
        return plan  # that one failed on its input, and holds no result
    stored = folder.plan()
    if differences := stored.spec.differences(plan.spec.stored_in(folder.path, write=False)):
        raise InputError(f"--out: {folder.path} holds a run with other settings: {'; '.join(differences)}.")
    return replace(stored, checkpoint_every=plan.checkpoint_every or stored.checkpoint_every)


def extended(folder: RunFolder, steps: int | None, checkpoint_every: str | None) -> Plan:
    """The folder's plan with another number of steps. If its rule has fired already, it is not asked again."""
    plan, summary = folder.plan(), folder.summary() or {}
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


def chosen_members(options: Namespace, asked: Study, stored: Study) -> list[Member]:
    """All that the folder holds, or with --task those of this command's own lists that it picks."""
    task, stride, points = options.task, options.stride, asked.points
    if task is None and stride:
        raise InputError("--stride: needs --task.")
    if task is not None and task >= len(points):
        raise InputError(f"--task: there are {len(points)} runs, numbered 0 to {len(points) - 1}, so no run {task}.")
    points = stored.points if task is None else points[task :: stride or len(points)]
    return stored.in_order([stored.member(point) for point in points])


def _settings(options: Namespace) -> tuple[Spec, dict[str, list[Any]]]:
    lists = {key: values for key in SETTINGS if (values := getattr(options, key))}
    if "stop.rule" not in lists and {"stop.tau", "stop.kappa"} & lists.keys():
        lists["stop.rule"] = ["a-priori"]
    # A requeued job repeats its command, perhaps after the user's files have changed or gone.
    if os.environ.get("SLURM_RESTART_COUNT", "0") != "0" and kind_of(options.out) == options.command:
        return spec_from(read_record(options.out / MARKERS[options.command]), options.out), lists
    return Spec.read(options.problem), lists
