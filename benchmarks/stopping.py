"""The error of each rule's choice over that of the best iterate. docs/stopping-rules.md has the figures.

python benchmarks/stopping.py white|smooth
"""

import copy
import sys
from dataclasses import replace
from itertools import islice, product

from common import start

start()

import numpy as np
from cases import plate, wave

from bregman_hpc import Balance, Bregman, Problem, geometric, load_problem, stopping_index

ALPHA, STEPS = geometric(1, 0.8), 80
SEEDS = (10, 11, 12, 13)  # the rule was designed on 0 to 3
# Each problem with its largest δ, and τ and κ: the paper's, or for the last two those of its Example 2.
CASES = {
    "example1": (load_problem("example1", cells=600), 0.01, 5e3, 1 / 4),
    "example2": (load_problem("example2", cells=600), 3, 1e6, 1),
    "example3": (load_problem("example3", cells=600), 1, 5e5, 1 / 3),
    "example4": (load_problem("example4", cells=24), 1, 1e7, 1),
    "wave": (wave(24), 0.01, 1e6, 1),
    "plate": (plate(0), 0.3, 1e6, 1),
}


def with_smooth_noise(problem: Problem, delta: float, seed: int) -> Problem:
    """Noise of norm δ from the lowest eight cosines along each axis."""
    discrete, random = problem._discrete, np.random.default_rng(seed)
    low, high = discrete.vertices.box
    x = (discrete.vertices.coordinates - low) / (high - low)
    noise = sum(random.normal() * np.cos(np.pi * x * m).prod(axis=1) for m in product(range(8), repeat=x.shape[1]))
    noisy = copy.copy(problem)
    noisy._discrete = replace(discrete, target=discrete.target + delta / discrete.observed.norm(noise) * noise)
    return noisy


def ratios(noisy: Problem, delta: float, seed: int, tau: float, kappa: float) -> tuple[float, float]:
    """A rule that has not fired by the last step gets that one."""
    iteration, rule, stop = Bregman(noisy, ALPHA, tolerance=1e-5), Balance(delta, seed), None
    errors = [iteration.step.error]
    for step in islice(iteration, STEPS):
        errors.append(step.error)
        stop = stop or rule(step)
    chosen = (stop.step.k if stop else STEPS, min(stopping_index(delta, tau, kappa, ALPHA), STEPS))
    return tuple(errors[k] / min(errors) for k in chosen)


def show(name: str, values: list[tuple[float, float]]) -> None:
    cells = (" / ".join(f"{x:.2f}" for x in np.percentile(rule, [50, 90, 100])) for rule in zip(*values, strict=True))
    print(f"| {name} | {len(values)} | {' | '.join(cells)} |", flush=True)


add_noise = {"white": Problem.with_noise, "smooth": with_smooth_noise}[sys.argv[1]]
print("| problem | cases | balance: median / 90th percentile / worst | a priori |")
everything = []
for name, (problem, largest, tau, kappa) in CASES.items():
    levels = largest * 10 ** -np.linspace(0, 2, 5)
    found = [ratios(add_noise(problem, d, seed), d, seed, tau, kappa) for d, seed in product(levels, SEEDS)]
    show(name, found)
    everything += found
show("all", everything)
