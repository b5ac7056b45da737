"""`status`: where a folder stands, joined with what the queue says of its jobs."""

import shlex
from argparse import Namespace
from collections import Counter
from pathlib import Path

from bregman_hpc.cli import flags
from bregman_hpc.cli.command import LightCommand
from bregman_hpc.cluster.queue import Job, queued_jobs
from bregman_hpc.runs.console import outcome_text
from bregman_hpc.runs.durations import clock
from bregman_hpc.runs.folder import RunFolder, is_python
from bregman_hpc.studies.folders import open_folder
from bregman_hpc.studies.study import Study
from bregman_hpc.studies.tables import text_table


def _status(options: Namespace) -> int:
    print(status_text(options.folder))
    return 0


def status_text(path: Path) -> str:
    folder, jobs = open_folder(path), queued_jobs(path)
    if isinstance(folder, RunFolder):
        states = [folder.state()]
        lines, missing = _run_lines(folder, states[0]), states[0] != "finished"
    else:
        states, lines, missing = [], [], False
        for study in [folder] if isinstance(folder, Study) else folder.sweeps:
            own = [member.state() for member in study.members]
            states += own
            lines += _study_lines(study, own, jobs or [])
            missing = missing or any(map(study.missing, study.members, own))
        counts = ", ".join(f"{count} {state}" for state, count in Counter(states).items())
        lines.insert(0, f"{path}: {folder.kind} of {len(states)} runs: {counts}")
    if jobs is None:
        lines.append("Jobs were submitted for this folder, but squeue does not answer here.")
    lines += [f"SLURM job {job.id} ({job.role}): {job.state}" for job in jobs or [] if job.first is None]
    if jobs == [] and "running" not in states and missing:
        script = " --script FILE.py" if is_python(path) else ""
        lines.append(f"Go on with: bregman-hpc resume {shlex.quote(str(path))}{script}")
    return "\n".join(lines)


def _run_lines(folder: RunFolder, state: str) -> list[str]:
    plan, history, summary = folder.plan(), folder.history(), folder.summary()
    bound = "" if plan.is_certain else "at most "
    lines = [f"{folder.path}: {state}, step {len(history)} of {bound}{plan.last_step()} ({plan.spec.name})"]
    if summary:
        lines.append(outcome_text(summary))
    elif history:
        lines.append("  ".join(f"{k} {history[-1][k]:.6g}" for k in ("misfit", "error") if history[-1][k] is not None))
    if state == "running" and history:
        recent = [row["seconds"] for row in history[-20:]]
        lines.append(f"{bound}{clock((plan.last_step() - len(history)) * sum(recent) / len(recent))} left")
    if state == "interrupted" and not summary:
        lines.append("Its job was killed.")
    saved = folder.last_checkpoint()
    return [*lines, "No checkpoint yet." if saved is None else f"The last checkpoint is at step {saved}."]


def _study_lines(study: Study, states: list[str], jobs: list[Job]) -> list[str]:
    rows, failures = [], []
    for task, (member, state) in enumerate(zip(study.members, states, strict=True)):
        steps = f"{len(member.folder.history())}/{member.plan.last_step()}"
        job = next((f"{job.id} {job.state}" for job in jobs if job.runs(task)), None)
        rows.append({"task": task, "run": member.name, "state": state, "steps": steps, "job": job})
        if state == "failed" and (summary := member.folder.summary()):
            failures.append(f"{member.name}: {outcome_text(summary)}")
    return [f"\n{study.path}", text_table(("task", "run", "state", "steps", "job"), rows), *failures]


COMMAND = LightCommand(
    purpose="say where a run or a study stands", example="runs/ex4", add_flags=flags.add_folder, execute=_status
)
