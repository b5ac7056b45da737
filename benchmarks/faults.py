"""Kills runs at random instants, resumes them on changing numbers of ranks, and checks each history.

python benchmarks/faults.py [KILLS]
"""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from bregman_hpc.runs.folder import RunFolder

KILLS = int(sys.argv[1]) if sys.argv[1:] else 100
# With a checkpoint after every step, many kills fall into a write.
RUN = "run example4 --cells 64 --delta 0.1 --rule none --steps 300 --checkpoint-every 1 --resume --out".split()
chance, seen = random.Random(0), Counter()


def launch(folder: RunFolder, ranks: int) -> subprocess.Popen:
    command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "bregman_hpc", *RUN, folder.path]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def kill_at_random(job: subprocess.Popen, folder: RunFolder) -> bool:
    """One kill in five falls into the start-up. Half of them hit one rank, and the others all."""
    if chance.random() < 0.2:
        time.sleep(chance.uniform(0.2, 3))
    else:
        known = folder.last_checkpoint()
        while job.poll() is None and folder.last_checkpoint() == known:
            time.sleep(0.01)
        time.sleep(chance.uniform(0, 1))
    ranks = [int(pid) for task in Path(f"/proc/{job.pid}/task").glob("*/children") for pid in task.read_text().split()]
    for pid in ranks if chance.random() < 0.5 else chance.sample(ranks, len(ranks) > 0):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    return job.wait() == 128 + signal.SIGKILL


def values(folder: RunFolder) -> np.ndarray:
    return np.array([[row[name] for name in ("k", "gamma", "misfit", "error")] for row in folder.history()])


with tempfile.TemporaryDirectory() as scratch:
    unbroken, worst = RunFolder(Path(scratch, "unbroken")), 0.0
    if launch(unbroken, 2).wait():
        sys.exit("The unbroken run failed.")
    while seen["kills"] < KILLS:
        folder = RunFolder(Path(scratch, str(seen["runs"])))
        while (job := launch(folder, chance.randint(1, 3))) and seen["kills"] < KILLS and kill_at_random(job, folder):
            seen.update(kills=1, writing=any(folder.path.rglob(".*.tmp")), early=not folder.last_checkpoint())
        whole = job.wait() == 0 and values(folder).shape == values(unbroken).shape
        deviation = np.abs(values(folder) / values(unbroken) - 1).max() if whole else np.inf
        seen.update(runs=1, right=int(deviation <= 1e-6))
        worst = max(worst, deviation)
print(
    f"{seen['kills']} kills: {seen['writing']} left a half-written file, and {seen['early']} came before a checkpoint."
    f"\n{seen['right']} of {seen['runs']} runs ended with the right history; the largest deviation is {worst:.0e}."
)
sys.exit(seen["right"] != seen["runs"])
