"""Runs a job's command, tells its ranks when to leave, and requeues the job if it should go on later."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from bregman_hpc.cluster.queue import call
from bregman_hpc.errors import BregmanError, InputError
from bregman_hpc.runs.durations import seconds
from bregman_hpc.runs.interrupts import DEADLINE, INTERRUPTED, STOP_FILE

REQUEUES = "BREGMAN_HPC_REQUEUES"
_DEFAULT_REQUEUES = 10


def supervise(command: Sequence[str]) -> int:
    job, restarts = _own_job(), int(os.environ.get("SLURM_RESTART_COUNT", 0))
    allowed = os.environ.get(REQUEUES, str(_DEFAULT_REQUEUES))
    if not job or not allowed.isdecimal():
        raise InputError(f"{REQUEUES} must be a whole number." if job else "supervise runs only inside a SLURM job.")
    status, signals = (INTERRUPTED, set[int]()) if restarts > int(allowed) else _run(command, job)
    # A launcher that is told to end reports that, and not its ranks' status.
    if status != INTERRUPTED and not (status and signal.SIGTERM in signals):
        return status
    if restarts >= int(allowed):
        _say(f"Job {job} has used up its {allowed} requeues. Submit it again to go on.")
    elif goes_on(_job_fields(job), restarts, signal.SIGTERM in signals):
        _say(f"Requeueing job {job} ({restarts + 1} of at most {allowed} times).")
        call("scontrol", "requeue", job)
    return INTERRUPTED


def goes_on(job: Mapping[str, str], restarts: int, terminated: bool) -> bool:
    """Whether to requeue. A time-out, pre-emption and scancel all send SIGTERM, but leave different records."""
    if int(job.get("Restarts", 0)) > restarts:
        return False  # SLURM has requeued it already
    if job.get("JobState") == "TIMEOUT" or job.get("Reason") == "TimeLimit":
        return True
    return job.get("PreemptTime", "None") != "None" or (job.get("JobState") == "RUNNING" and not terminated)


def _own_job() -> str | None:
    """One task's number also names its whole array, so a task goes by its index."""
    if "SLURM_ARRAY_TASK_ID" in os.environ:
        return "{SLURM_ARRAY_JOB_ID}_{SLURM_ARRAY_TASK_ID}".format_map(os.environ)
    return os.environ.get("SLURM_JOB_ID")


def _run(command: Sequence[str], job: str) -> tuple[int, set[int]]:
    """The command's exit status, and the signals that came meanwhile."""
    signals: set[int] = set()
    with tempfile.TemporaryDirectory(prefix="bregman-hpc-") as folder:
        stop_file = Path(folder) / "stop"

        def note(number: int, frame: object) -> None:
            signals.add(number)
            if stop_file.parent.exists():
                stop_file.touch()

        signal.signal(signal.SIGUSR1, note)
        signal.signal(signal.SIGTERM, note)
        # After a SIGTERM, Open MPI waits this long twice and then kills the ranks; SLURM allows 30 s by default.
        patience = {f"{prefix}_MCA_odls_base_sigkill_timeout": "5" for prefix in ("OMPI", "PRTE")}
        environment = patience | dict(os.environ) | {STOP_FILE: str(stop_file)} | _deadline(job)
        try:
            status = subprocess.call(command, env=environment)
        except OSError as error:
            raise InputError(f"cannot start {command[0]}: {error.strerror}.") from None
    return (128 - status if status < 0 else status), signals


def _deadline(job: str) -> dict[str, str]:
    fields = _job_fields(job)
    try:
        used = seconds(fields["RunTime"]) if fields["RunTime"].strip("0:") else 0
        return {DEADLINE: str(time.time() + seconds(fields["TimeLimit"]) - used)}
    except (KeyError, InputError):  # there is no limit, or SLURM does not answer
        return {}


def _job_fields(job: str) -> dict[str, str]:
    try:
        return dict(reversed(re.findall(r"(\w+)=(\S*)", call("scontrol", "show", "job", job))))
    except BregmanError as error:
        _say(f"Warning: {error}")
        return {}


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
