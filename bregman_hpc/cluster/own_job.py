"""The job that this process runs in, as the controller sees it. A busy controller fails now and then."""

import os
import re
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from bregman_hpc.cluster.queue import call
from bregman_hpc.errors import BregmanError, InputError
from bregman_hpc.runs.durations import seconds

T = TypeVar("T")
Fields = Mapping[str, str]

# Asking again will not change these answers.
_FINAL = re.compile("Invalid job id|disabled|denied|was not found|Only batch jobs")


def fields() -> Fields:
    """One task's number also names its whole array, so the answer may hold other tasks too."""
    number = os.environ["SLURM_JOB_ID"]
    records = re.split(r"(?m)^(?=JobId=)", call("scontrol", "show", "job", number).strip())
    own = next((record for record in records if record.startswith(f"JobId={number} ")), records[-1])
    return dict(reversed(re.findall(r"(\w+)=(\S*)", own)))


def name(job: Fields) -> str:
    """From the controller, as a job that an array task has submitted inherits that task's variables."""
    return f"{job['ArrayJobId']}_{job['ArrayTaskId']}" if "ArrayTaskId" in job else os.environ["SLURM_JOB_ID"]


def end_time(job: Fields) -> float | None:
    """In seconds since 1970, by this node's clock. None if there is no limit, or it is unknown."""
    try:
        used = seconds(job["RunTime"]) if job["RunTime"].strip("0:") else 0
        return time.time() + seconds(job["TimeLimit"]) - used
    except (KeyError, InputError):
        return None


def is_taken_away(job: Fields) -> bool:
    """Whether the job has timed out or was pre-empted. scancel sends the same signals, but leaves another record."""
    timed_out = job.get("JobState") == "TIMEOUT" or job.get("Reason") == "TimeLimit"
    return timed_out or job.get("PreemptTime", "None") != "None"


def retried(action: Callable[[], T], pauses: Sequence[float]) -> T:
    for pause in pauses:
        try:
            return action()
        except BregmanError as error:
            if _FINAL.search(str(error)):
                raise
            print(f"Warning: {error} Trying again in {pause:g} s.", file=sys.stderr, flush=True)
            time.sleep(pause)
    return action()
