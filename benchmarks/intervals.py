"""How often the intervals hold the true integrals, over many draws of noise on one table.

    python benchmarks/intervals.py [DRAWS]

A draw in which no control fits counts as a miss. The model is right, so this measures the intervals alone.
"""

import sys
import time
from dataclasses import replace

from common import start

start()

import firedrake as fd
import numpy as np

from bregman_hpc import GCV, Bregman, Problem, Sensors, solve
from bregman_hpc.intervals.ends import Ends
from bregman_hpc.intervals.region import Noise, Region

LEVEL, SIGMA = 0.95, 0.1
PLACES = np.array([(x, y) for x in np.linspace(0.01, 0.19, 10) for y in np.linspace(0.01, 0.09, 5)])
WEIGHTS = {"total": 1.0, "left": lambda p: p[:, 0] < 0.1}


def blocks(p: np.ndarray) -> np.ndarray:
    """At its bounds everywhere, which is the hardest case for an interval."""
    x, y = p.T
    return 1e6 * ((np.hypot(x - 0.05, y - 0.05) < 0.022) | ((abs(x - 0.13) < 0.03) & (abs(y - 0.035) < 0.012)))


def hills(p: np.ndarray) -> np.ndarray:
    x, y = p.T
    return 1e6 * np.exp(-((np.hypot(x - 0.08, y - 0.04) / 0.02) ** 2)) + 2e5 * x / 0.2


# The source, its upper bound, and whether σ is known.
CASES = {
    "blocks, known": (blocks, 1e6, True),
    "hills, known": (hills, np.inf, True),
    "blocks, estimated": (blocks, 1e6, False),
}


def plate(values: np.ndarray, **keywords: object) -> Problem:
    mesh, sensors = fd.RectangleMesh(24, 12, 0.2, 0.1), Sensors(PLACES, values, SIGMA)
    return Problem(mesh, sensors, diffusion=15, dirichlet={}, robin={"all": (500, 0)}, **keywords)


def measure(name: str, draws: int) -> str:
    source, upper, is_known = CASES[name]
    exact = plate(np.zeros(len(PLACES)), source=source).model.forward.offset
    truth = [
        Bregman(plate(exact, lower=w, upper=w, integrals={"u": source})).step.integrals["u"] for w in WEIGHTS.values()
    ]
    problem, held, widths, begin = plate(exact * SIGMA, lower=0, upper=upper), 0, [], time.process_time()
    for seed in range(draws):
        model = replace(problem.model, target=exact + np.random.default_rng(seed).normal(size=len(exact)))
        noise = Noise(len(exact) ** 0.5)
        if not is_known:
            step = solve(Bregman(Problem.of(problem.recipe, model), "auto"), rule := GCV()).step
            noise = Noise(rule.findings()["delta_estimate"], step.misfit)
        ends = Ends(model.penalty, Region.of(model, noise, LEVEL))
        if ends.any_fits:
            low, high = np.array([[end.value for end in map(ends.of(w), (-1, 1))] for w in WEIGHTS.values()]).T
            held += bool(((low <= truth) & (truth <= high)).all())
            widths.append((high - low) / truth)
    width = " | ".join(f"{share:.1%}" for share in np.median(widths, axis=0))
    return f"| {name} | {held} of {draws} | {draws - len(widths)} | {width} | {time.process_time() - begin:.0f} |"


if __name__ == "__main__":
    print("| source and σ | both held | no fit | median width of total | of left | CPU seconds |\n" + "|---" * 6 + "|")
    for case in CASES:
        print(measure(case, int(sys.argv[1]) if sys.argv[1:] else 200), flush=True)
