"""When a job is requeued, with a scripted controller and launchers that report a status of their own."""

import json
import shutil
from pathlib import Path

import pytest
from support import DATA

from bregman_hpc.cluster import own_job

RUNNING = "JobId=7 JobState=RUNNING Reason=None Restarts=0 RunTime=00:00:01 TimeLimit=01:00:00 PreemptTime=None"
PREEMPTED = RUNNING.replace("PreemptTime=None", "PreemptTime=2026-01-01T00:00:00")
CANCELLED = RUNNING.replace("RUNNING", "COMPLETING")
TIMED_OUT = CANCELLED.replace("Reason=None", "Reason=TimeLimit")
FIRST, SECOND = "sweep/runs/delta-0.5_seed-0", "sweep/runs/delta-0.1_seed-0"
TERMINATE = "kill -TERM $PPID; sleep 0.1"


def ends(run, status):
    return f"echo '{json.dumps({'format_version': 1, 'status': status})}' >new; mv new {run}/summary.json"


@pytest.fixture
def requeued(cli, fake, monkeypatch):
    """Supervises a launcher that runs this shell text. Returns the jobs that were requeued."""
    shutil.copytree(DATA / "format-1", ".", dirs_exist_ok=True)
    for run in ("run", FIRST, SECOND):
        Path(run, "summary.json").write_text('{"format_version": 1, "status": "interrupted"}')
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setattr(own_job.time, "sleep", lambda seconds: None)

    def supervise(launcher, words="resume run", job=RUNNING, status=75, fault=""):
        calls = fake("scontrol", f"{fault}\n[ $1 = requeue ] || printf '{job}\\n'")
        fake("launcher", launcher)
        cli(f"supervise launcher bregman-hpc {words}", status=status)
        return [call.split()[1] for call in calls() if call.startswith("requeue")]

    return supervise


@pytest.mark.parametrize("words", ["resume run", "run --resume example4 --out=run", "resume --steps 9 run"])
@pytest.mark.parametrize("status", [0, 1, 143])
def test_a_run_that_left_with_a_checkpoint_goes_on_whatever_the_launcher_says(words, status, requeued):
    assert requeued(f"{ends('run', 'interrupted')}; exit {status}", words) == ["7"]


@pytest.mark.parametrize(
    "launcher, job, status, jobs",
    [
        ("exit 1", RUNNING, 1, []),  # the folder's "interrupted" is an earlier job's
        (f"{ends('run', 'failed')}; exit 1", PREEMPTED, 1, []),
        (f"{ends('run', 'finished')}; kill -USR1 $PPID; exit 143", RUNNING, 143, []),
        ("rm run/summary.json; exit 137", RUNNING, 137, []),
        ("rm run/summary.json; exit 1", PREEMPTED, 75, ["7"]),
        (f"{TERMINATE}; exit 1", TIMED_OUT, 75, ["7"]),
        (f"{TERMINATE}; exit 75", CANCELLED, 75, []),
    ],
    ids=["no start", "failed", "finished", "crashed", "killed in the grace time", "timed out", "cancelled"],
)
def test_other_ends(launcher, job, status, jobs, requeued):
    assert requeued(launcher, job=job, status=status) == jobs


def test_a_task_answers_for_its_own_members(requeued):
    launcher = f"{ends(FIRST, 'finished')}; exit 143"
    assert requeued(launcher, "resume sweep --task 0", status=143) == []
    assert requeued(launcher, "resume sweep --stride 1 --task 0") == ["7"]


def test_a_busy_controller_is_asked_again(requeued):
    fault = "case $calls in 1 | 3 | 5) echo Socket timed out >&2; exit 1 ;; esac"
    assert requeued('[ "$BREGMAN_HPC_DEADLINE" ] && exit 75', fault=fault) == ["7", "7"]
    assert requeued("exit 75", fault="[ $1 = show ] || { echo operation is presently disabled >&2; exit 1; }") == ["7"]


def test_a_job_requeues_itself_and_neither_its_parent_nor_its_array(requeued, monkeypatch):
    for name, value in {"ARRAY_JOB_ID": "3", "ARRAY_TASK_ID": "1", "RESTART_COUNT": "10"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert requeued("exit 75") == ["7"]
    tasks = [RUNNING.replace("JobId=7", f"JobId={job} ArrayJobId=7 ArrayTaskId={i}") for i, job in enumerate((8, 7, 9))]
    assert requeued("exit 75", job="\\n\\n".join(tasks)) == ["7_1"]
