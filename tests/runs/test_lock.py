"""The lock on a file system whose locks do not reach other nodes, and with holders that are busy, stopped or dying."""

import os
import signal
import sys
import time
from contextlib import closing

import pytest
from support import children, finish, start, wait_for

from bregman_hpc.runs import lock
from bregman_hpc.runs.files import write_file
from bregman_hpc.runs.history import COLUMNS, HistoryWriter

# PyDLL keeps the GIL through a call, as petsc4py does.
HOLDER = """
import ctypes, pathlib, signal, socket, sys
from bregman_hpc.runs import lock
lock.HEARTBEAT = 0.02
if sys.argv[2] == "elsewhere":
    socket.gethostname, lock.fcntl.flock = lambda: "node7", lambda *arguments: None
signal.signal(signal.SIGTERM, signal.SIG_IGN)
held = lock.Lock(pathlib.Path(sys.argv[1]))
print(flush=True)
ctypes.PyDLL(None).sleep(300)
"""


@pytest.fixture
def holder(tmp_path):
    processes = []

    def hold(where):
        processes.append(start(sys.executable, "-c", HOLDER, tmp_path, where))
        assert processes[-1].stdout.readline()
        return processes[-1]

    yield hold
    for process in processes:
        process.kill()
        finish(process, None)


def test_a_job_on_another_node_keeps_its_folder_until_it_dies(holder, tmp_path, monkeypatch):
    job = holder("elsewhere")
    for process in (job.pid, *children(job.pid)):  # as SLURM warns a job
        os.kill(process, signal.SIGTERM)
    with pytest.raises(lock.Busy, match=f"node7 process {job.pid}"):
        lock.Lock(tmp_path, patience=0)
    assert lock.is_held(tmp_path)

    now = time.time
    with monkeypatch.context() as fast_clock, pytest.raises(lock.Busy):
        fast_clock.setattr(time, "time", lambda: now() + 3600)
        lock.Lock(tmp_path, patience=0)

    job.kill()
    job.wait()
    monkeypatch.setattr(lock, "HEARTBEAT", 0.1)
    lock.Lock(tmp_path, patience=60).close()
    assert not lock.is_held(tmp_path)


def test_a_killed_job_does_not_count_as_running_while_the_kernel_still_holds_its_lock(holder, tmp_path):
    job = holder("here")
    heart = children(job.pid)[0]
    assert lock.is_held(tmp_path)
    job.kill()
    assert not lock.is_held(tmp_path)
    lock.Lock(tmp_path, patience=0).close()
    wait_for(lambda: not os.path.exists(f"/proc/{heart}/fd/0"))


def test_every_writer_refuses_a_lost_folder(tmp_path):
    (folder := tmp_path / "a").mkdir()
    with closing(lock.Lock(folder)), closing(HistoryWriter(folder / "history.csv", [])) as history:
        (folder / lock.NAME).write_text("node7 process 1")
        before = {path: path.read_bytes() for path in folder.iterdir()}
        time.sleep(1)
        for write in (lambda: history.add(dict.fromkeys(COLUMNS, 1)), lambda: write_file(folder / "summary.json", "")):
            with pytest.raises(lock.Lost, match="node7"):
                write()
        write_file(tmp_path / "other", "")
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_deleted_lock_file_does_not_end_the_job(tmp_path):
    with closing(lock.Lock(tmp_path)):
        (tmp_path / lock.NAME).unlink()
        write_file(tmp_path / "result", "kept")
    assert (tmp_path / "result").read_text() == "kept"
