"""A heat source from the final temperature: our steps against Firedrake with pyadjoint and TAO, to the same error.

mpiexec -n 2 python benchmarks/heat.py [BOXES]
"""

import sys
import time
from importlib import import_module
from itertools import islice

from common import start, timed

BOXES = int(sys.argv[1]) if sys.argv[1:] else 512
comm = start()

import firedrake as fd
import numpy as np
from cases import HEAT_END, HEAT_SOURCE, HEAT_STEPS
from firedrake.petsc import PETSc
from peers import MUMPS
from reachable import reachable

from bregman_hpc import Bregman, Problem, Step, geometric

# TAO is given up once it has taken this many times as long as we did.
PATIENCE = 40


def ours(problem: Problem) -> Step:
    """Two long steps, solved as roughly as the error allows."""
    return list(islice(Bregman(problem, geometric("auto", 0.001), tolerance=1e-2), 2))[-1]


def untuned(problem: Problem, goal: float) -> Step:
    return next(step for step in Bregman(problem, "auto") if step.error <= goal)


def theirs(problem: Problem, goal: float, seconds: float) -> tuple[float, float, int]:
    """The seconds, the error and the gradients of BQNLS on the plain misfit, which is stopped at the goal.

    It has one tape, one kept factorisation each way, and a control scaled by the lumped mass and by the first gradient.
    """
    adjoint, model, space = import_module("firedrake.adjoint"), problem.model, problem.space
    trial, test, step = fd.TrialFunction(space), fd.TestFunction(space), HEAT_END / HEAT_STEPS
    target, u, old, new = model.domain.view.function(model.target, "z"), *(fd.Function(space) for _ in range(3))
    weights, begin = np.sqrt(fd.assemble(test * fd.dx).dat.data_ro), time.perf_counter()

    adjoint.continue_annotation()
    forms = (trial * test / step + fd.inner(fd.grad(trial), fd.grad(test))) * fd.dx, (old / step + u) * test * fd.dx
    stepping = fd.LinearVariationalProblem(*forms, new, fd.DirichletBC(space, 0, "on_boundary"), constant_jacobian=True)
    kept = {"snes_lag_jacobian": -2, "snes_lag_jacobian_persists": True}
    solver = fd.LinearVariationalSolver(stepping, solver_parameters=MUMPS | kept)
    for _ in range(HEAT_STEPS):
        solver.solve()
        old.assign(new)
    first = fd.assemble((new - target) ** 2 * fd.dx)
    functional = adjoint.ReducedFunctional(first, adjoint.Control(u))
    adjoint.pause_annotation()
    errors: list[float] = []

    def evaluate(tao: PETSc.TAO, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
        u.dat.data[:] = x.array_r / weights
        errors.append(model.penalty.error(model.domain.view.values(u), 0))
        cost = functional(u) if errors[1:] else first
        gradient.array[:] = functional.derivative().dat.data_ro / weights / float(first)
        return float(cost) / float(first)

    def test_goal(tao: PETSc.TAO) -> None:
        if comm.bcast(min(errors) <= goal or time.perf_counter() - begin > seconds):
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.CONVERGED_USER)

    x, lower, upper = (PETSc.Vec().createWithArray(factor * weights) for factor in (0.0, 0.0, 1.0))
    tao = PETSc.TAO().create()
    tao.setType("bqnls")
    tao.setObjectiveGradient(evaluate, x.duplicate())
    tao.setVariableBounds(lower, upper)
    tao.setConvergenceTest(test_goal)
    tao.solve(x)
    return time.perf_counter() - begin, min(errors), len(errors)


def heat(boxes: int) -> Problem:
    return reachable(boxes, HEAT_SOURCE, 0, 1, time={"end": HEAT_END, "steps": HEAT_STEPS})


theirs(heat(4), np.inf, 0)  # compiles the kernels
problem = heat(BOXES)
seconds, step = timed(comm, lambda: ours(problem))
PETSc.Sys.Print(f"ours: error {step.error:.4f} in {seconds:.1f} s at {problem.model.domain.vertices.count:,} unknowns")
peer_seconds, error, gradients = theirs(problem, step.error, PATIENCE * seconds)
PETSc.Sys.Print(f"pyadjoint and TAO: error {error:.4f} after {gradients} gradients and {peer_seconds:.0f} s")
PETSc.Sys.Print(f"{'more than ' if error > step.error else ''}{peer_seconds / seconds:.1f} times faster")
problem, goal = heat(BOXES), step.error
seconds, step = timed(comm, lambda: untuned(problem, goal))
PETSc.Sys.Print(f"with the default decay and tolerance: error {step.error:.4f} after {step.k} steps, {seconds:.1f} s")
PETSc.Sys.Print(f"{peer_seconds / seconds:.1f} times faster")
