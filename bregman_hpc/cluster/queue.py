"""SLURM's commands, and the record of the jobs that were submitted for a folder."""

import re
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

from bregman_hpc.errors import BregmanError
from bregman_hpc.runs.files import read_record, write_record

_RECORD = "slurm/jobs.json"
_DEFAULT_ARRAY_SIZE = 1001


class Job(NamedTuple):
    """A job or array task in the queue. It runs the member `first`, and with a stride the later ones too."""

    id: str
    role: str
    state: str
    first: int | None
    stride: int | None

    def runs(self, task: int) -> bool:
        return self.first == (task % self.stride if self.stride else task)


def call(*command: str, timeout: float | None = 20) -> str:
    """A SLURM command's output. Its complaint becomes an error."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, stdin=subprocess.DEVNULL)
    except FileNotFoundError:
        raise BregmanError(f"{command[0]} was not found: there is no SLURM on this machine's PATH.") from None
    except subprocess.TimeoutExpired:
        raise BregmanError(f"{command[0]} did not answer within {timeout:g} s.") from None
    if done.returncode:
        raise BregmanError(f"{command[0]} failed: {done.stderr.strip() or done.stdout.strip()}")
    return done.stdout


def max_array_size() -> int:
    """The most tasks that an array from 0 may have here, or SLURM's default where it cannot be asked."""
    try:
        config = call("scontrol", "show", "config", timeout=5)
    except BregmanError:
        return _DEFAULT_ARRAY_SIZE
    limits = re.findall(r"(?:^MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config, re.MULTILINE)
    return min(map(int, limits), default=_DEFAULT_ARRAY_SIZE)


def record_job(folder: Path, job: str, role: str, task: int | None, stride: int | None) -> None:
    entry = {"id": job, "role": role, "task": task, "stride": stride}
    write_record(folder / _RECORD, {"jobs": [*_recorded(folder).values(), entry]})


def queued_jobs(folder: Path) -> list[Job] | None:
    """The folder's jobs that wait or run. None if there may be some, but the queue cannot be asked."""
    recorded = _recorded(folder)
    if not recorded:
        return []
    try:
        lines = call("squeue", "--noheader", "--array", f"--jobs={','.join(recorded)}", "--format=%i %T %r", timeout=5)
    except BregmanError as error:
        return [] if "Invalid job id" in str(error) else None
    jobs = []
    for name, state, reason in (line.split(maxsplit=2) for line in lines.splitlines()):
        parent, _, index = name.partition("_")
        if entry := recorded.get(parent):
            first = int(index) if index.isdecimal() else entry["task"]
            jobs.append(Job(name, entry["role"], state + f" ({reason})" * (reason != "None"), first, entry["stride"]))
    return jobs


def _recorded(folder: Path) -> dict[str, dict[str, Any]]:
    return {job["id"]: job for job in read_record(folder / _RECORD)["jobs"]} if (folder / _RECORD).exists() else {}
