"""Cold starts at small α, and schedules that shrink it.

mpiexec -n 2 python benchmarks/small_alpha.py [BOXES]
"""

import math
import sys
from itertools import islice
from unittest.mock import patch

from common import start

LARGEST = int(sys.argv[1]) if sys.argv[1:] else 1024
comm = start()

from cases import WAVE_SOURCE
from reachable import reachable

from bregman_hpc import Bregman, Problem, geometric, load_problem
from bregman_hpc.method import linearised

ALPHAS = (1, 1e-2, 1e-4, 1e-6, 1e-8)


def show(*cells: object) -> None:
    if comm.rank == 0:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def wave(boxes: int) -> Problem:
    return reachable(boxes, WAVE_SOURCE, -1, 1)


def cold_starts(name: str, problem: Problem) -> None:
    steps = (next(Bregman(problem, alpha)) for alpha in ALPHAS)
    show(name, *(f"{step.newton_steps} / {step.krylov_iterations}" for step in steps))


def schedule(problem: Problem, alpha: float, decay: float, count: int) -> float:
    steps = list(islice(Bregman(problem, geometric(alpha, decay)), count))
    work = sum(step.pde_solves for step in steps), f"{sum(step.seconds for step in steps):.1f}"
    show(f"{alpha:.3g}", decay, count, f"{steps[-1].gamma:.0f}", f"{steps[-1].error:.4f}", *work)
    return steps[-1].gamma


show("Newton steps / Krylov iterations", *ALPHAS)
for number in (1, 2, 3):
    cold_starts(f"Example {number}", load_problem(f"example{number}"))
for boxes in (64, 256, LARGEST):
    cold_starts(f"wave, {boxes}²", wave(boxes))
with patch.object(linearised, "PRECONDITION_ABOVE", math.inf), patch.object(linearised, "_SET_UP_CYCLES", math.inf):
    cold_starts("wave, 64², no preconditioner", wave(64))
for boxes in (64, 256, LARGEST):
    cold_starts(f"Example 4, {boxes}²", example4 := load_problem("example4", cells=boxes))

show("alpha", "decay", "steps", "gamma", "error", "PDE solves", "seconds")
schedule(example4, 0.1, 0.25, 6)
schedule(example4, 1 / schedule(example4, 0.001, 0.1, 2), 1, 1)
