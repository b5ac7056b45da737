"""Example 4 as a user of NGSolve would solve it: one Tikhonov problem by semi-smooth Newton, from coarse to fine.

python benchmarks/peer_ngsolve.py DIMENSION REFINEMENTS

It runs on two threads, with a nodal control and a lumped mass, and writes no checkpoint and no output. Each level
starts from the last, and all tolerances are as loose as leaves the first three digits of the error.
"""

import json
import resource
import sys

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh
from scipy.sparse.linalg import LinearOperator, cg

DIMENSION, REFINEMENTS = int(sys.argv[1]), int(sys.argv[2])
GAMMA = 13650  # of our six steps
PDE_TOLERANCE, NEWTON_TOLERANCE = 1e-5, 1e-3


def mode(k: int) -> ng.CoefficientFunction:
    result = ng.sin(k * np.pi * ng.x) * ng.sin(k * np.pi * ng.y)
    return result * ng.sin(k * np.pi * ng.z) if DIMENSION == 3 else result


class Level:
    def __init__(self, stiffness: ng.BilinearForm, multigrid: ng.Preconditioner, exact: ng.CoefficientFunction) -> None:
        stiffness.Assemble()
        test = stiffness.space.TestFunction()
        self.source, self.target, self.mass = (
            np.array(ng.LinearForm(field * test * ng.dx).Assemble().vec.FV().NumPy())
            for field in (DIMENSION * np.pi**2 * mode(1) - exact, mode(1) + mode(2), 1)
        )
        self.inverse = ng.CGSolver(stiffness.mat, multigrid.mat, tol=PDE_TOLERANCE, printrates=False)
        self.load, self.solution = stiffness.mat.CreateColVector(), stiffness.mat.CreateColVector()
        self.solves = 0

    def solve(self, load: np.ndarray) -> np.ndarray:
        self.solves += 1
        self.load.FV().NumPy()[:] = load
        self.solution.data = self.inverse * self.load
        return np.array(self.solution.FV().NumPy())

    def newton_step(self, q: np.ndarray) -> float:
        """Returns the size of the residual that it started from."""
        control, weights = np.clip(q, -1, 1), self.mass * (np.abs(q) < 1)
        image = GAMMA * self.solve(self.target - self.mass * self.solve(self.mass * control + self.source))
        residual = float(np.sqrt(self.mass @ (np.clip(image, -1, 1) - control) ** 2))
        if residual < NEWTON_TOLERANCE:
            return residual

        def smoothed(change: np.ndarray) -> np.ndarray:
            return GAMMA * self.solve(self.mass * self.solve(weights * change))

        shape = (len(q), len(q))
        system = LinearOperator(shape, lambda change: weights * (change + smoothed(change)), dtype=float)
        scaling = LinearOperator(shape, lambda load: load / self.mass, dtype=float)
        q[:] = image - smoothed(cg(system, weights * (image - control), rtol=0.1, M=scaling)[0])
        return residual


def main() -> None:
    if DIMENSION == 2:
        mesh = MakeStructured2DMesh(quads=False, nx=16, ny=16)
    else:
        mesh = MakeStructured3DMesh(hexes=False, nx=6, ny=6, nz=6)
    space, exact = ng.H1(mesh, order=1, dirichlet=".*", autoupdate=True), ng.IfPos(mode(2), 1, -1)
    trial, test = space.TnT()
    stiffness = ng.BilinearForm(ng.grad(trial) * ng.grad(test) * ng.dx)
    multigrid, q = ng.Preconditioner(stiffness, "multigrid"), ng.GridFunction(space, nested=True, autoupdate=True)
    for refinement in range(REFINEMENTS + 1):
        if refinement:
            mesh.Refine()
        level = Level(stiffness, multigrid, exact)
        for _ in range(30):
            if level.newton_step(q.vec.FV().NumPy()) < NEWTON_TOLERANCE:
                break
    control = ng.IfPos(q - 1, 1, ng.IfPos(q + 1, q, -1))
    figures = {
        "dofs": space.ndof,
        "solves": level.solves,
        "error": ng.Integrate((control - exact) ** 2, mesh, order=2) ** 0.5,
    }
    print(json.dumps(figures | {"memory": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}))


ng.SetNumThreads(2)
with ng.TaskManager():
    main()
