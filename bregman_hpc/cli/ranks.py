"""The ranks on which a solving command runs. Importing this module starts neither MPI nor Firedrake."""

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from bregman_hpc.cli.launch import require_own_launcher, start_firedrake, start_mpi
from bregman_hpc.runs.console import Console
from bregman_hpc.runs.interrupts import INTERRUPTED, Interrupts

T = TypeVar("T")


class Ranks:
    def __init__(self, interrupts: Interrupts) -> None:
        self.comm, self.interrupts = start_mpi(), interrupts
        require_own_launcher(self.comm)
        self.console = Console(speaks=self.comm.rank == 0)

    def on_root(self, action: Callable[[], T]) -> T:
        from bregman_hpc.parallel import on_root

        return on_root(self.comm, action)

    def start_firedrake(self) -> None:
        start_firedrake(self.comm)
        self.interrupts.listen()

    def leave_interrupted(self, path: Path, flags: str = "") -> int:
        self.console.say(f"Go on with: bregman-hpc resume {shlex.quote(str(path))}{flags}")
        self.comm.Barrier()  # the launcher ends every rank as soon as one has left with this status
        return INTERRUPTED
