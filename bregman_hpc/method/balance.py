"""The twin-run rule: stop where the error that noise causes overtakes the progress."""

from bregman_hpc.fem.problem import Problem
from bregman_hpc.method.iteration import Bregman
from bregman_hpc.method.rules import Rule, Stop
from bregman_hpc.method.schedule import require
from bregman_hpc.method.step import Snapshot, Step, snapshot_of, step_from


class Balance(Rule):
    def __init__(self, delta: float, seed: int = 0) -> None:
        self._delta, self._seed = require("delta", delta), seed
