"""Speed and memory, as ratios within one run. docs/performance.md has the figures.

python benchmarks/run.py [--short] [main] [ranks] [sizes] [l-shape] [interval] [solvers] [messages] [huge]
"""

import math
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from common import Figures, launch

HERE = Path(__file__).resolve().parent
JOBS = str(HERE / "jobs.py")
SHORT = "--short" in sys.argv
CELLS, STEPS = (256, 300) if SHORT else (1024, 750)


def show(label: str, text: str) -> None:
    print(f"{label:44}{text}", flush=True)


def in_units(run: Figures) -> str:
    step, unit = run["step"], run["unit"]
    return f"{step / unit:.2f} units ({step:.4f} s against {unit:.4f} s), {run['dofs']:,} unknowns"


def memory(run: Figures) -> str:
    return f"{run['memory'] / 2**30:.2f} GiB, {run['memory'] / run['dofs'] / 1000:.2f} kB for each unknown"


@cache
def example4(ranks: int, cells: int, steps: int) -> Figures:
    return launch(JOBS, ranks, "steps", "example4", cells, steps, [])


def main() -> None:
    run = launch(JOBS, 2, "steps", "example4", CELLS, STEPS, ["bandwidth", "unit", "peers"])
    show(f"time per step, {STEPS} steps", in_units(run))
    show("  in the second half", f"{run['late_step'] / run['unit']:.2f} units")
    show("PDE solves, multigrid cycles per step", f"{run['solves']:.2f}, {run['cycles']:.2f}")
    for peer, label, work in (
        ("published", "the published method", "solves"),
        ("taped", "pyadjoint and TAO", "evaluations"),
    ):
        facts = f"{run[peer]:.3f} s, {run[f'{peer}_{work}']:.1f} {work}, distance {run[f'{peer}_distance']:.0e}"
        show(f"against {label}", f"{run[peer] / run['step']:.1f} times faster ({facts})")
    default = launch(JOBS, 2, "hierarchy", CELLS)["seconds"]
    show(
        "start to first step", f"{run['setup'] / default:.2f} of MeshHierarchy ({run['setup']:.1f} s, {default:.1f} s)"
    )
    show("peak memory", f"{memory(run)}; 50 more steps add {run['growth'] / 1e6:.1f} MB")
    show("one checkpoint", f"{run['checkpoint'] / run['step']:.1f} steps, {run['checkpoint'] / 60:.1%} of a minute")
    show(
        "all checkpoints and output",
        f"{run['outside_steps']:.1%} of the run; the folder has {run['folder'] / 1e6:.0f} MB",
    )
    rate = run["traffic"] / run["late_step"]
    show(
        "memory traffic",
        f"{rate / run['bandwidth']:.0%} of the bandwidth ({rate / 1e9:.1f} of {run['bandwidth'] / 1e9:.1f} GB/s)",
    )


def ranks() -> None:
    one, two = (example4(count, CELLS, 120)["late_step"] for count in (1, 2))
    show("two ranks against one, steps 61 to 120", f"{one / two:.2f} times faster")
    # Two halves that never communicate show what the machine itself allows.
    with ThreadPoolExecutor() as pool:
        halves = pool.map(lambda _: launch(JOBS, 1, "steps", "example4", round(CELLS / 2**0.5), 120, []), range(2))
        show(
            "  two independent halves against one",
            f"{one / max(half['late_step'] for half in halves):.2f} times faster",
        )


def sizes() -> None:
    for cells in (CELLS // 2, CELLS, CELLS * 2):
        run = example4(2, cells, 120)
        show(
            f"{run['dofs']:,} unknowns, steps 61 to 120",
            f"{run['late_step'] / run['dofs'] * 1e9:.0f} ns each; {memory(run)}",
        )


def l_shape() -> None:
    run = launch(JOBS, 2, "steps", str(HERE.parent / "meshes/l-shape.toml"), 4 if SHORT else 6, STEPS, ["unit"])
    show("L-shape", f"{in_units(run)}, {run['cycles']:.2f} cycles; set-up {run['setup']:.0f} s; {memory(run)}")


def interval() -> None:
    show("Example 3 on one rank", in_units(launch(JOBS, 1, "steps", "example3", 100_000, STEPS, ["unit"])))


def solvers() -> None:
    for name, cells in (("example3", 100_000), ("example4", 192)):
        for count in (1, 2):
            run = launch(JOBS, count, "solvers", name, cells)
            show(f"{name}, {cells} boxes, {count} rank(s)", ", ".join(f"{k} {1000 * s:.0f} ms" for k, s in run.items()))


def messages() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["mpicc", "-shared", "-fPIC", "-o", f"{folder}/count.so", HERE / "reductions.c"], check=True)
        os.environ["LD_PRELOAD"] = f"{folder}/count.so"
        for count in (2, 4) if SHORT else (2, 4, 8, 9, 16):
            run = launch(JOBS, count, "counts", 256)
            sent = f"{run['numMessages']:.0f} messages, {math.ceil(run['messageLength'] / 1000)} kB"
            show(
                f"{count} ranks, the busiest, per step",
                f"{sent}, {run['collectives']:.0f} collectives, {run['cycles']:.1f} cycles on {run['levels']} levels",
            )
        del os.environ["LD_PRELOAD"]


def huge() -> None:
    run = example4(2, 3162, 20)
    show(
        f"20 steps at {run['dofs']:,} unknowns",
        f"{memory(run)}; set-up {run['setup']:.0f} s, {run['step']:.1f} s per step",
    )


PARTS = {
    part.__name__.replace("_", "-"): part for part in (main, ranks, sizes, l_shape, interval, solvers, messages, huge)
}
for name in [word for word in sys.argv[1:] if word != "--short"] or list(PARTS)[: -1 if SHORT else None]:
    PARTS[name]()
