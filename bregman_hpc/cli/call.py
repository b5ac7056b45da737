"""`bregman_hpc.run`: the command of that name, as a function."""

import os
from pathlib import Path
from typing import Any

from mpi4py import MPI

from bregman_hpc.api.problem import Problem
from bregman_hpc.cli.parser import make_parser
from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.cli.single_run import start_run
from bregman_hpc.errors import InputError
from bregman_hpc.runs.console import Console
from bregman_hpc.runs.interrupts import INTERRUPTED, Interrupts
from bregman_hpc.runs.loading import Run
from bregman_hpc.runs.sources import InHand, Source, source_of


def run(
    problem: Problem | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    comm: MPI.Intracomm | None = None,
    **flags: Any,
) -> Run:
    """Solve one problem into a folder, as `bregman-hpc run` does. All ranks of the problem call it together.

    While it runs, SIGTERM, SIGUSR1 and Ctrl-C lead to a checkpoint and an early return. Afterwards the caller's own
    handlers hold again.

    Args:
        problem: A Problem, a script FILE.py, a problem file, or the name of an example.
        out: A new or empty folder. With `resume=True` it may hold this same run, which then goes on.
        comm: The ranks on which a script, a file or an example is built. The default is all ranks. A Problem
            brings its own.
        **flags: The command's flags, with _ for -, as in `delta=0.1, alpha="auto", checkpoint_every="10m"`.
            True sets a flag that takes no value, and None or False leaves a flag out. `time_limit` counts from
            this call, and `set` takes a dict, as in `set={"k": 15}`.

    Returns:
        The folder, opened. Its `summary["status"]` is "finished", or "interrupted" after a signal or the time limit.
    """
    source: Source
    if isinstance(problem, Problem):
        for name in ("cells", "refine"):
            if flags.get(name) is not None:
                raise InputError(f"{name}: a Problem has its mesh already.")
        source, name, comm = InHand(problem), "given", problem.model.domain.comm
    elif isinstance(problem, str | os.PathLike):
        source, name, comm = source_of(problem), os.fspath(problem), MPI.COMM_WORLD if comm is None else comm
    else:
        raise InputError(f"problem: must be a Problem, a file or an example's name, not {type(problem).__name__}.")
    options = make_parser().parse_args(["run", f"--out={os.fspath(out)}", *_words(flags), "--", name])
    interrupts = Interrupts()
    interrupts.limit(options.time_limit, since_start=False)
    with interrupts.listening():
        start_run(options, _CallingRanks(comm, interrupts), source)
    return Run(out, comm, problem=source)


def _words(flags: dict[str, Any]) -> list[str]:
    given = {name.replace("_", "-"): value for name, value in flags.items() if value is not None and value is not False}
    words = [f"--set={name}={value}" for name, value in given.pop("set", {}).items()]
    return words + [f"--{name}" if value is True else f"--{name}={value}" for name, value in given.items()]


class _CallingRanks(Ranks):
    """The caller has started MPI and Firedrake, and may have other ranks at other work."""

    def __init__(self, comm: MPI.Intracomm, interrupts: Interrupts) -> None:
        self.comm, self.interrupts, self.console = comm, interrupts, Console(speaks=comm.rank == 0)

    def start_firedrake(self) -> None:
        pass

    def leave_interrupted(self, path: Path, flags: str = "") -> int:
        self.console.warn(f"{path} has not finished. Go on by the same call with resume=True.")
        return INTERRUPTED
