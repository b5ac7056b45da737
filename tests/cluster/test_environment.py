"""What launchers and control groups say about a process."""

import os

import pytest
from mpi4py import MPI

from bregman_hpc import memory
from bregman_hpc.cli.environment import launched_as, leave_interactive_step


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"PALS_RANKID": "2", "PALS_LOCAL_SIZE": "4"}, (2, 4)),
        ({"PALS_RANKID": "2", "PALS_LOCAL_SIZE": "1"}, (2, 3)),  # one copy on each node
        ({"PALS_RANKID": "2", "SLURM_PROCID": "2", "SLURM_STEP_NUM_TASKS": "8"}, (2, 8)),
    ],
)
def test_crays_launchers_are_known(variables, expected, monkeypatch):
    monkeypatch.setattr(os, "environ", variables)
    assert launched_as() == expected


def test_a_command_typed_into_srun_on_a_cray_leaves_the_step(monkeypatch):
    monkeypatch.setattr(os, "environ", {"SLURM_PTY_PORT": "1", "PALS_APID": "7.0", "PALS_RANKID": "0"})
    leave_interactive_step()
    assert list(os.environ) == ["SLURM_PTY_PORT"]


class NodeOfFour:
    """This rank, and three others that are in the same job but in tasks of their own."""

    def __init__(self, task):
        self.task = task

    def Split_type(self, kind):
        return self

    def allgather(self, names):
        return [names, *[[name for name in names if name != self.task]] * 3]

    def allreduce(self, value, op):
        return MPI.COMM_SELF.allreduce(value, op)

    def Free(self):
        pass


@pytest.mark.parametrize(
    ("job", "task", "each"),
    [
        ({"max": 8000, "high": "max"}, "max", 2000),
        ({"max": 8000, "high": 4000}, "max", 1000),
        ({"max": 8000}, 900, 900),
    ],
)
def test_each_limit_of_cgroup_v2_is_shared_by_the_ranks_under_it(job, task, each, tmp_path, monkeypatch):
    (own := tmp_path / "job_7/step_0/task_0").mkdir(parents=True)
    (tmp_path / "cgroup").write_text("0::/job_7/step_0/task_0\n")
    (own / "memory.max").write_text(f"{task}\n")
    for name, limit in job.items():
        (tmp_path / f"job_7/memory.{name}").write_text(f"{limit}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.memory_per_rank(NodeOfFour((own / "memory.max").stat().st_ino)) == each
