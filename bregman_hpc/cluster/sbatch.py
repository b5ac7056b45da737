"""Handing one script to sbatch, whatever the environment of the shell or the job that submits it."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from bregman_hpc.cluster import queue
from bregman_hpc.errors import BregmanError
from bregman_hpc.runs.interrupts import DEADLINE, STOP_FILE

# sbatch lets these beat the directives that a chain of jobs relies on.
_AGAINST_THE_CHAIN = re.compile(r"SBATCH_(ARRAY_INX|NO_REQUEUE|OPEN_MODE|SIGNAL|WAIT)")
# What describes the job and step that we run in. sbatch would pass it on, and SLURM replaces only some of it.
_OF_THIS_JOB = re.compile(rf"SLURM_.*|PMI_.*|PMIX_(?!MCA_).*|OMPI_COMM_WORLD_.*|{DEADLINE}|{STOP_FILE}")
_OF_THE_USER = re.compile(r"SLURM_(CONF|CONF_SERVER|JWT|CLUSTERS|MPI_TYPE|HINT|TIME_FORMAT)")


class Uncertain(BregmanError):
    """sbatch may have submitted the job."""


def sbatch(folder: Path, script: Path, flags: Sequence[str]) -> tuple[str, str | None]:
    """The job's number, and its cluster if sbatch names one."""
    spoken = [flag for flag in flags if flag not in ("--quiet", "-Q")]
    try:
        answer = queue.call("sbatch", "--parsable", *spoken, str(script), timeout=None, environment=_environment())
    except BregmanError as error:
        if "timed out" not in str(error):
            raise
        answer, doubt = "", str(error)  # a busy controller may take the job and answer too late
    else:
        doubt = "sbatch printed no job number."
    if found := re.findall(r"(?m)^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))? *$", answer):
        return found[-1][0], found[-1][1] or None
    if job := queue.unrecorded_job(folder):
        return job, None
    raise Uncertain(f"{doubt}\nIt may have taken the job all the same: look at squeue before you submit again.")


def _environment() -> dict[str, str]:
    names = [name for name in os.environ if not _AGAINST_THE_CHAIN.fullmatch(name)]
    if "SLURM_JOB_ID" in os.environ:
        names = [name for name in names if _OF_THE_USER.fullmatch(name) or not _OF_THIS_JOB.fullmatch(name)]
    return {name: os.environ[name] for name in names}
