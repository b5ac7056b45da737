"""What the measurements share."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

from bregman_hpc.cli.environment import limit_threads
from bregman_hpc.cli.launch import start_firedrake, start_mpi

Figures = dict[str, Any]


def launch(script: str, ranks: int, job: str, *arguments: object) -> Figures:
    """Run a job of a script in fresh processes, so that its time and memory are its own."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, script, job, json.dumps(arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])


def serve(jobs: Mapping[str, Callable[..., Figures]]) -> None:
    """The other end of `launch`."""
    figures = jobs[sys.argv[1]](*json.loads(sys.argv[2]))
    if start_mpi().rank == 0:
        print(json.dumps(figures))


def start() -> Any:
    """Start MPI and Firedrake as the command does, and return the communicator."""
    limit_threads()
    comm = start_mpi()
    start_firedrake(comm)
    return comm


def timed(comm: Any, action: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The mean seconds of an action, and its last result."""
    comm.Barrier()
    begin = time.perf_counter()
    for _ in range(repeats):
        result = action()
    comm.Barrier()
    return (time.perf_counter() - begin) / repeats, result
