"""The measurements that run.py starts, each in processes of its own."""

import ctypes
import math
import shutil
import tempfile
from itertools import islice
from pathlib import Path
from unittest.mock import patch

from common import Figures, serve, start, timed

comm = start()

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from peers import Published, Taped, factorised

from bregman_hpc import Bregman, Step
from bregman_hpc.inputs.build import build
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.pde import solver as pde_solver
from bregman_hpc.runs.console import Console
from bregman_hpc.runs.driver import Driver
from bregman_hpc.runs.folder import Plan, RunFolder
from bregman_hpc.runs.interrupts import Interrupts


def settings(name: str, size: int, steps: int) -> Spec:
    spec = Spec.read(name)
    changes = {"noise.delta": 0.01, "iteration.alpha": 0.1, "iteration.steps": steps, "stop.rule": "none"}
    return spec.override(changes | {"mesh.cells" if spec["mesh.shape"] else "mesh.refine": size}).settled()


def warm_up(name: str) -> None:
    """Load the compiled kernels, which every later run finds in the cache."""
    next(Bregman(build(settings(name, 2, 1), comm)))


def steps(name: str, size: int, count: int, extras: list[str]) -> Figures:
    """A whole run through the driver, with its history, checkpoints and output."""
    warm_up(name)
    spec = settings(name, size, count)
    problem = build(spec, comm)
    folder = RunFolder(Path(comm.bcast(tempfile.mkdtemp(dir=".") if comm.rank == 0 else None)))
    driver = Driver(folder, Plan(spec), problem, Interrupts(), Console(False))
    seconds, summary = timed(comm, driver.run)
    history = folder.history()
    figures = {
        "dofs": summary["dofs"],
        "step": seconds / count,
        "late_step": np.mean([row["seconds"] for row in history[count // 2 :]]),
        "outside_steps": 1 - sum(row["seconds"] for row in history) / seconds,
        "solves": np.mean([row["pde_solves"] for row in history]),
        "cycles": np.mean([row["pde_iterations"] for row in history]),
        "memory": summary["peak_memory"],
        "folder": sum(path.stat().st_size for path in folder.path.rglob("*") if path.is_file()),
        "checkpoint": timed(comm, lambda: driver.store.save(driver.iteration.snapshot()), 3)[0],
    }
    if comm.rank == 0:
        shutil.rmtree(folder.path)
    if "growth" in extras:
        figures["growth"] = growth(driver.iteration)
    if "unit" in extras:
        factors = factorised(problem.model.forward.solver.levels[0].matrix)
        x, load = factors.getOperators()[0].createVecs()
        load.set(1)
        factors.solve(load, x)
        figures["unit"] = timed(comm, lambda: factors.solve(load, x), 20)[0]
    if "peers" in extras:
        figures |= peers(driver.iteration, factors)
    return figures


def growth(iteration: Bregman) -> int:
    """The resident bytes that 50 more steps add."""

    def resident() -> int:
        return comm.allreduce(int(Path("/proc/self/statm").read_text().split()[1]) * 4096)

    next(iteration)
    before = resident()
    for _ in islice(iteration, 50):
        pass
    return resident() - before


def peers(iteration: Bregman, factors: PETSc.KSP) -> Figures:
    """They take the steps that follow our last, which are the cheapest of a run."""
    last: Step = iteration.step
    ours, published = list(islice(iteration, 8)), Published(last, factors)
    seconds, q = timed(comm, published.advance, 8)
    figures = {
        "published": seconds,
        "published_solves": published.solves / 8,
        "published_distance": last.prox.compare(q, ours[-1].q).distance,
    }
    taped = Taped(last)
    taped.advance(last.multiplier)  # moves from our control to the P1 control's own optimum
    taped.evaluations, multipliers = 0, (step.multiplier for step in ours)
    seconds, u = timed(comm, lambda: taped.advance(next(multipliers)), 2)
    distance = fd.errornorm(ours[2].control.interpolate(), u)
    return figures | {"taped": seconds, "taped_evaluations": taped.evaluations / 2, "taped_distance": distance}


def set_up(name: str, size: int) -> Figures:
    """From the problem file to a multigrid solver that is ready."""
    warm_up(name)

    def ready() -> None:
        model = build(settings(name, size, 1), comm).model
        model.forward.apply(model.penalty.space.zeros(), None, 0.1)

    return {"seconds": timed(comm, ready)[0]}


def hierarchy(name: str, size: int) -> Figures:
    """Firedrake's default way to the same mesh alone: from 32 x 32 boxes, or from the file."""
    fd.MeshHierarchy(fd.UnitSquareMesh(2, 2), 1)
    if name == "example4":
        seconds, _ = timed(comm, lambda: fd.MeshHierarchy(fd.UnitSquareMesh(32, 32), round(math.log2(size / 32))))
    else:
        seconds, _ = timed(comm, lambda: fd.MeshHierarchy(fd.Mesh(str(Path(name).with_suffix(".msh"))), size))
    return {"seconds": seconds}


def solvers(name: str, cells: int) -> Figures:
    """Seconds per step, over the first 60, with a kept factorisation and with multigrid."""
    warm_up(name)
    figures = {}
    for kind, method in (("direct", pde_solver.DIRECT), ("multigrid", pde_solver.GEOMETRIC)):
        with patch.object(pde_solver.PDESolver, "_methods", return_value=[method]):
            iteration = Bregman(build(settings(name, cells, 60), comm).with_noise(0.01), 0.1)
        figures[kind] = timed(comm, iteration.__next__, 60)[0]
    return figures


def counts(cells: int) -> Figures:
    """Per step and rank, over steps 61 to 80. It needs reductions.c preloaded."""
    collectives = ctypes.c_long.in_dll(ctypes.CDLL(None), "collectives")
    PETSc.Log.begin()
    iteration = Bregman(build(settings("example4", cells, 80), comm).with_noise(0.01), 0.1)
    event = PETSc.Log.Event("BregmanStep")
    list(islice(iteration, 60))
    before = event.getPerfInfo() | {"collectives": collectives.value}
    cycles = sum(step.pde_iterations for step in islice(iteration, 20))
    after = event.getPerfInfo() | {"collectives": collectives.value}
    # PETSc counts a message at both of its ends.
    scales = {"numMessages": 2 * 20, "messageLength": 2 * 20, "collectives": 20}
    most = {name: comm.allreduce((after[name] - before[name]) / scale, MPI.MAX) for name, scale in scales.items()}
    return most | {"cycles": cycles / 20, "levels": len(iteration.model.forward.solver.levels)}


serve({job.__name__: job for job in (steps, set_up, hierarchy, solvers, counts)})
