"""A flux over time from one thermocouple, as whole processes on one rank: the cost of ten times the time steps.

python benchmarks/histories.py [STEPS ...]
"""

import json
import math
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

READINGS = 4500
PROBLEM = """
mesh = {{ shape = "interval", cells = 40 }}
state.dirichlet = {{}}
time = {{ end = 150, steps = {steps} }}
control = {{ boundary = "left", varies = "time" }}
target.sensors = {{ file = "readings.csv" }}
exact.control = "sin(t/2)"
"""


def write_readings(path: Path) -> None:
    """At uneven times, in the middle of an insulated slab with the flux sin(t/2), from its series of cosines."""
    noise, lines = random.Random(0), ["x,t,value"]
    for t in sorted(noise.uniform(0, 150) for _ in range(READINGS)):
        value = 2 * (1 - math.cos(t / 2))
        for n in range(2, 400, 2):
            rate = (n * math.pi) ** 2
            mode = (rate * math.sin(t / 2) - (math.cos(t / 2) - math.exp(-rate * t)) / 2) / (rate**2 + 1 / 4)
            value += 2 * math.cos(n * math.pi / 2) * mode
        lines.append(f"0.5,{t:.6f},{noise.gauss(value, 0.01):.5f}")
    path.write_text("\n".join(lines))


def run(out: Path, *words: str) -> tuple[float, dict]:
    """The CPU seconds, which other work on the machine disturbs less than the clock's, and the summary."""
    before = os.times()
    subprocess.run([sys.executable, "-m", "bregman_hpc", "run", *words, "--out", out], check=True, capture_output=True)
    after = os.times()
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return seconds, json.loads((out / "summary.json").read_text())


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    write_readings(folder / "readings.csv")
    unit = run(folder / "least", "example4", "--cells", "8", "--steps", "1")[0]
    print(f"run example4 --cells 8 --steps 1: {unit:.1f} CPU seconds")
    for steps in sys.argv[1:] or ("200", "2000", "20000"):
        (folder / "p.toml").write_text(PROBLEM.format(steps=steps))
        seconds, summary = run(folder / steps, str(folder / "p.toml"))
        print(
            f"{steps} time steps: {seconds:.1f} CPU seconds, {seconds / unit:.1f} times the least run; "
            f"{summary['peak_memory'] / 2**20:.0f} MiB; error {summary['error'] / math.sqrt(75):.1%}",
            flush=True,
        )
