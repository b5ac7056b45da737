"""When to checkpoint and when to leave, agreed among the ranks in one reduction for each step."""

import math
import time
from collections import deque

import numpy as np
from mpi4py import MPI

from bregman_hpc.runs.durations import interval
from bregman_hpc.runs.interrupts import REASONS, Interrupts

# By default a checkpoint is due each minute, but never so often that they take more than this share of the time.
_DEFAULT_SECONDS, _DEFAULT_SHARE = 60.0, 0.01
# Python and MPI need this long to shut down.
_EXIT_SECONDS = 1.5


class Pacing:
    def __init__(self, comm: MPI.Comm, interrupts: Interrupts, checkpoint_every: str | None) -> None:
        self._comm, self._interrupts = comm, interrupts
        self._every = interval(checkpoint_every) if checkpoint_every else None
        self._saved = self._polled = time.monotonic()
        self._save_cost = 0.0
        self._step_costs: deque[float] = deque(maxlen=5)

    def poll(self, k: int, unsaved: float = 0.0) -> tuple[str | None, bool]:
        """The reason to leave after step k, if any, and whether a checkpoint is due.

        Leaving takes `unsaved` seconds more than a checkpoint does.
        """
        now = time.monotonic()
        self._step_costs.append(now - self._polled)
        self._polled, step_cost = now, max(self._step_costs)
        steps, seconds = self._every or (math.inf, max(_DEFAULT_SECONDS, self._save_cost / _DEFAULT_SHARE))
        reserve = 3 * step_cost + 2 * (self._save_cost or 5 * min(self._step_costs)) + _EXIT_SECONDS + unsaved
        level = self._interrupts.level(reserve, look=self._comm.rank == 0)
        flags = np.array([level, k > 0 and (k % steps == 0 or now - self._saved >= seconds)])
        self._comm.Allreduce(MPI.IN_PLACE, flags, op=MPI.MAX)
        return REASONS[flags[0]], bool(flags[1])

    def saved(self) -> None:
        """Call this after the checkpoint that the last poll asked for."""
        now = time.monotonic()
        self._save_cost, self._saved, self._polled = now - self._polled, now, now
