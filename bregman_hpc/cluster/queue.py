"""SLURM's commands, and the record of the jobs that were submitted for a folder."""

import os
import re
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bregman_hpc.errors import BregmanError, InputError
from bregman_hpc.runs.files import read_record, write_record
from bregman_hpc.runs.patience import exists

_RECORD = "slurm/jobs.json"
_DEFAULT_ARRAY_SIZE = 1001


class Job(NamedTuple):
    """A job or array task in the queue. It runs the member `first`, and with a stride the later ones too."""

    id: str
    role: str
    state: str
    first: int | None
    stride: int | None
    cluster: str | None = None  # of several that sbatch reaches

    def runs(self, task: int) -> bool:
        return self.first == (task % self.stride if self.stride else task)


def call(*command: str, timeout: float | None = 20, environment: Mapping[str, str] | None = None) -> str:
    """A SLURM command's output. Its complaint becomes an error."""
    if environment is None:  # these would hide jobs, or send the question to another cluster
        environment = {
            name: value for name, value in os.environ.items() if not re.match("SQUEUE_|SLURM_CLUSTERS", name)
        }
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            errors="surrogateescape",
            timeout=timeout,
            stdin=subprocess.DEVNULL,
            env=environment,
        )
    except FileNotFoundError:
        raise BregmanError(f"{command[0]} was not found: there is no SLURM on this machine's PATH.") from None
    except subprocess.TimeoutExpired:
        raise BregmanError(f"{command[0]} did not answer within {timeout:g} s.") from None
    if done.returncode:
        raise BregmanError(f"{command[0]} failed: {done.stderr.strip() or done.stdout.strip()}")
    return done.stdout


def on_cluster(cluster: str | None) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def max_array_size() -> int:
    """The most tasks that an array from 0 may have here, or SLURM's default where it cannot be asked."""
    try:
        config = call("scontrol", "show", "config", timeout=5)
    except BregmanError:
        return _DEFAULT_ARRAY_SIZE
    limits = re.findall(r"(?:^MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config, re.MULTILINE)
    return min(map(int, limits), default=_DEFAULT_ARRAY_SIZE)


def record_job(folder: Path, job: str, cluster: str | None, role: str, task: int | None, stride: int | None) -> None:
    entry = {"id": job, "cluster": cluster, "role": role, "task": task, "stride": stride}
    write_record(folder / _RECORD, {"jobs": [*_recorded(folder), entry]})


def unrecorded_job(folder: Path) -> str | None:
    """The newest of the user's jobs that works in the folder's `slurm` and is not on record, if squeue shows one."""
    try:
        lines = call("squeue", "--noheader", f"--user={os.getuid()}", "--format=%F %Z", timeout=60).splitlines()
    except BregmanError:
        return None
    place = str((folder / _RECORD).parent.absolute())
    found = {job for job, _, where in (line.partition(" ") for line in lines) if where == place}
    return max(found - {entry["id"] for entry in _recorded(folder)}, key=int, default=None)


def queued_jobs(folder: Path) -> list[Job] | None:
    """The folder's jobs that wait or run. None if there may be some, but the queue gives no quick answer."""
    recorded = _recorded(folder)
    try:
        return _ask(recorded, timeout=5)
    except BregmanError:
        return None


def require_idle(folder: Path) -> None:
    """A queue that does not answer may still hold the folder's jobs."""
    recorded = _recorded(folder)
    try:
        jobs = _ask(recorded, timeout=60)
    except BregmanError as error:
        raise BregmanError(
            f"Cannot tell whether {folder} still has jobs in the queue, so nothing was submitted. {error}\n"
            f"Try again later. If you know that they have ended, remove {folder / _RECORD}."
        ) from None
    if jobs:
        names = dict.fromkeys(job.id.partition("_")[0] for job in jobs)
        cure = " ".join(["scancel", *on_cluster(jobs[0].cluster), *names])
        raise InputError(f"{folder} still has jobs in the queue. Wait for them, or run: {cure}")


def _ask(recorded: list[dict[str, Any]], timeout: float) -> list[Job]:
    jobs = []
    for cluster in dict.fromkeys(entry.get("cluster") for entry in recorded):
        entries = {entry["id"]: entry for entry in recorded if entry.get("cluster") == cluster}
        flags = ["--noheader", "--array", f"--jobs={','.join(entries)}", "--format=%i %T %r", *on_cluster(cluster)]
        try:
            answer = call("squeue", *flags, timeout=timeout)
        except BregmanError as error:
            if "Invalid job id" not in str(error):  # which it says of a single job that it has forgotten
                raise
            continue
        for name, state, reason in re.findall(r"(?m)^ *(\d\S*) +(\S+) *(.*?) *$", answer):
            parent, _, index = name.partition("_")
            if entry := entries.get(parent):
                first = int(index) if index.isdecimal() else entry["task"]
                shown = state if reason in ("", "None") else f"{state} ({reason})"
                jobs.append(Job(name, entry["role"], shown, first, entry["stride"], cluster))
    return jobs


def _recorded(folder: Path) -> list[dict[str, Any]]:
    return read_record(folder / _RECORD)["jobs"] if exists(folder / _RECORD) else []
