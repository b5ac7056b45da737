"""Runs a job's command, tells its ranks when to leave, and requeues the job if it should go on later."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from bregman_hpc.cluster import own_job
from bregman_hpc.cluster.progress import Progress
from bregman_hpc.cluster.queue import call
from bregman_hpc.errors import BregmanError, InputError
from bregman_hpc.runs.interrupts import DEADLINE, INTERRUPTED, STOP_FILE

REQUEUES = "BREGMAN_HPC_REQUEUES"
_DEFAULT_REQUEUES = 10
# The seconds between attempts to reach the controller. The run can start without it, but cannot go on without it.
_PAUSES_BEFORE = (0.5, 1)
_PAUSES_AFTER = (0.5, 1, 2, 4, 8, 15, 30, 60, 60, 60)


def supervise(command: Sequence[str]) -> int:
    allowed = os.environ.get(REQUEUES, str(_DEFAULT_REQUEUES))
    if "SLURM_JOB_ID" not in os.environ:
        raise InputError("supervise runs only inside a SLURM job.")
    if not allowed.isdecimal():
        raise InputError(f"{REQUEUES} must be a whole number.")
    with tempfile.TemporaryDirectory(prefix="bregman-hpc-") as folder:
        return _Supervisor(Path(folder) / "stop", int(allowed)).run(command)


def goes_on(job: own_job.Fields, restarts: int, terminated: bool) -> bool:
    """Whether to requeue a job that has work left."""
    if int(job.get("Restarts", 0)) > restarts:
        return False  # SLURM has requeued it already
    return own_job.is_taken_away(job) or (job.get("JobState") == "RUNNING" and not terminated)


class _Supervisor:
    def __init__(self, stop_file: Path, allowed: int) -> None:
        self._stop_file, self._allowed = stop_file, allowed
        self._signals: set[int] = set()
        signal.signal(signal.SIGUSR1, self._note)
        signal.signal(signal.SIGTERM, self._note)
        try:
            self._job = own_job.retried(own_job.fields, _PAUSES_BEFORE)
        except BregmanError as error:
            _say(f"Warning: {error} The ranks will not watch the job's clock.")
            self._job = {}
        self._restarts = int(os.environ.get("SLURM_RESTART_COUNT", 0))
        # A job that another one has submitted inherits that one's count.
        self._restarts = min(self._restarts, int(self._job.get("Restarts", self._restarts)))

    def run(self, command: Sequence[str]) -> int:
        if self._restarts <= self._allowed:
            progress = Progress(command)
            status = self._launch(command)
            if not self._has_work_left(status, progress):
                return status
        if self._restarts >= self._allowed:
            _say(f"Job {own_job.name(self._job)} has used up its {self._allowed} requeues. Submit it again to go on.")
            return INTERRUPTED
        try:
            own_job.retried(self._requeue, _PAUSES_AFTER)
        except BregmanError as error:
            _say(f"The job could not be requeued: {error}\nIts checkpoints hold. Submit it again to go on.")
        return INTERRUPTED

    def _note(self, number: int, frame: object) -> None:
        self._signals.add(number)
        if self._stop_file.parent.exists():
            self._stop_file.touch()

    def _launch(self, command: Sequence[str]) -> int:
        environment = {
            "OMPI_MCA_odls_base_sigkill_timeout": "5",  # what Open MPI 4 allows ranks whose daemon is told to end
            **os.environ,
            "SLURM_EXPORT_ENV": "ALL",  # srun would apply sbatch's --export again, to what the script has set up
            "SLURM_RESTART_COUNT": str(self._restarts),
            STOP_FILE: str(self._stop_file),
        }
        if end := own_job.end_time(self._job):
            environment[DEADLINE] = str(end)
        # Some sites send SIGTERM to every process of a job, and mpiexec would then kill the ranks before their
        # checkpoint. It inherits this mask; the ranks unblock the signal, and have the stop file besides.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
        try:
            launcher = subprocess.Popen(command, env=environment)
        except OSError as error:
            raise InputError(f"cannot start {command[0]}: {error.strerror}.") from None
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        status = launcher.wait()
        return 128 - status if status < 0 else status

    def _has_work_left(self, status: int, progress: Progress) -> bool:
        if status == INTERRUPTED:
            return True
        if (verdict := progress.can_go_on()) is not None:
            return verdict
        # The ranks have left no word. They were killed or failed to start, and only the first is worth another job.
        if status == 0 or self._signals:
            return status != 0
        try:  # the notice of a pre-emption reaches the job's steps, but not its script
            return own_job.is_taken_away(own_job.retried(own_job.fields, _PAUSES_AFTER))
        except BregmanError as error:
            _say(f"Warning: {error}")
            return False

    def _requeue(self) -> None:
        """It looks before each attempt: the last may have worked after all, or the job was cancelled meanwhile."""
        job = own_job.fields()
        if goes_on(job, self._restarts, signal.SIGTERM in self._signals):
            _say(f"Requeueing job {own_job.name(job)} ({self._restarts + 1} of at most {self._allowed} times).")
            call("scontrol", "requeue", own_job.name(job))


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
