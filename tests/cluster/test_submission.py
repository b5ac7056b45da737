"""`submit` against scripted commands, for what a site with one healthy cluster does not show."""

import subprocess
from pathlib import Path

import pytest

SUBMIT = "submit example2 --kind run --out a"


@pytest.mark.parametrize("failure", ["slow", "down"])
def test_a_silent_queue_is_not_an_empty_one(failure, cli, fake, monkeypatch):
    submitted = fake("sbatch", "echo $calls")
    cli(SUBMIT)
    before, run = submitted(), subprocess.run
    fake("squeue", "exec sleep 60" if failure == "slow" else "echo Unable to contact slurm controller >&2; exit 1")

    def impatient(command, **options):
        return run(command, **options | {"timeout": 0.2} if command[0] == "squeue" else options)

    if failure == "slow":
        monkeypatch.setattr(subprocess, "run", impatient)
    assert "Cannot tell whether a still has jobs" in cli(SUBMIT, status=1).err
    assert [call for call in submitted() if call != "--version"] == [call for call in before if call != "--version"]
    assert "squeue does not answer" in cli("status a").out


def test_jobs_on_another_cluster_are_chained_and_looked_for_there(cli, fake):
    submitted = fake("sbatch", 'echo "A note from the site"; echo "4$calls;far"; echo "Have a nice day"')
    fake("squeue", '[[ $* = *--clusters=far* ]] || exit 0; echo "CLUSTER: far"; echo "42 PENDING Priority"')
    cli(SUBMIT)
    assert "--dependency=afterany:42 --clusters=far" in submitted()[-1]
    assert "scancel --clusters=far 42" in cli(SUBMIT, status=2).err


@pytest.mark.parametrize("answer", ["true", "[ $1 = --version ] || { echo Socket timed out >&2; exit 1; }"])
def test_a_job_whose_number_sbatch_keeps_to_itself(answer, cli, fake):
    fake("sbatch", answer)
    fake("squeue", "true")
    assert "may have taken the job" in cli(SUBMIT, status=1).err
    fake("squeue", f'echo "99 /elsewhere"; for job in $(seq $calls); do echo "$job {Path.cwd()}/a/slurm"; done')
    out = cli(SUBMIT).out
    assert "job 1:" in out
    assert "job 2:" in out


def test_a_job_that_submits_passes_on_nothing_of_its_own(cli, fake, monkeypatch):
    own = ("SLURM_JOB_ID", "SLURM_ARRAY_TASK_ID", "SLURM_RESTART_COUNT", "SLURM_NTASKS", "BREGMAN_HPC_DEADLINE")
    for name in (*own, "SLURM_MPI_TYPE", "SBATCH_QOS"):
        monkeypatch.setenv(name, "1")
    fake("sbatch", "compgen -e >names; echo $calls")
    cli(SUBMIT)
    names = set(Path("names").read_text().split())
    assert not names & set(own)
    assert {"SLURM_CONF", "SLURM_MPI_TYPE", "SBATCH_QOS"} <= names
