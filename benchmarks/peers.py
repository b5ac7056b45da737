"""Two other ways to take a Bregman step of Example 4. Each starts from one of our steps."""

from importlib import import_module

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from bregman_hpc import Step
from bregman_hpc.krylov import set_up
from bregman_hpc.matrices import summed

MUMPS = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}


def factorised(matrix: PETSc.Mat) -> PETSc.KSP:
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    set_up(ksp, "unit_", dict(MUMPS))
    return ksp


class Published:
    """Newton-CG with an assembled M_I and a kept factorisation, Jacobi-scaled and started from the last step.

    It borrows our compiled cut-cell integrals, and stops as we do, on a relative change of the control of 1e-7.
    """

    def __init__(self, step: Step, factors: PETSc.KSP) -> None:
        self.model, self.factors, self.alpha = step.model, factors, step.alpha
        self.vertices, self.prox, self.solver = step.model.domain.vertices, step.prox, step.model.forward.solver
        self.multiplier, self.p, self.solves = step.q, step.point.p, 0

    def advance(self) -> np.ndarray:
        vertices, owned = self.vertices, self.vertices.owned
        q = self.multiplier
        while True:
            y = self._solve(self.prox.load(q))
            self.p = self._solve(self.model.observation.weigh(y - self.model.data))
            image = self.multiplier - self.p / self.alpha
            comparison = self.prox.compare(q, image)
            if comparison.distance <= 1e-7 * comparison.size:
                break
            self.inactive = summed(vertices.comm, self.prox.inactive_mass(q).local(), vertices.numbers, owned)
            (x, rhs), diagonal = self.inactive.createVecs(), self.inactive.getDiagonal()
            x.array[:] = (image - q)[:owned]
            self.inactive.mult(x, rhs)
            self.scaling = np.divide(1, diagonal.array, out=np.zeros(owned), where=diagonal.array > 0)
            ksp = PETSc.KSP().create(x.comm)
            ksp.setOperators(PETSc.Mat().createPython(self.inactive.getSizes(), self, comm=x.comm))
            ksp.setType("cg")
            ksp.pc.setType("python")
            ksp.pc.setPythonContext(self)
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
            ksp.setTolerances(rtol=0, atol=1e-7 * comparison.size)
            ksp.setInitialGuessNonzero(True)
            ksp.solve(rhs, x)
            self.p = self.p + self._response(x)
            q, image = image, self.multiplier - self.p / self.alpha
            # One Newton step is exact unless the inactive set has moved, and ‖S‖²/α < 0.03 damps that effect.
            if 0.03 * self.prox.compare(q, image).distance <= 1e-7 * comparison.size:
                break
            q = image
        self.multiplier = image
        return image

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, result: PETSc.Vec) -> None:
        total = x.duplicate()
        total.array[:] = x.array_r + self._response(x)[: x.local_size] / self.alpha
        self.inactive.mult(total, result)

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, result: PETSc.Vec) -> None:
        result.array[:] = self.scaling * residual.array_r

    def _response(self, x: PETSc.Vec) -> np.ndarray:
        load = x.duplicate()
        self.inactive.mult(x, load)
        return self._solve(self.model.observation.weigh(self._solve(load.array)))

    def _solve(self, load: np.ndarray) -> np.ndarray:
        vertices, (x, rhs) = self.vertices, self.factors.getOperators()[0].createVecs()
        rhs.array[:] = load[: vertices.owned] / self.solver.scale
        rhs.array[self.solver.levels[0].fixed] = 0
        self.factors.solve(rhs, x)
        self.solves += 1
        solution = vertices.zeros()
        solution[: vertices.owned] = x.array
        return vertices.update(solution)


class Taped:
    """Firedrake, pyadjoint and TAO's bounded quasi-Newton method, with a P1 control, which is what TAO can bound.

    The tape is made once, the factorisation is kept, each step starts from the last, and the control is scaled by
    the lumped mass, so that the Hessian is near the identity on any mesh.
    """

    def __init__(self, step: Step) -> None:
        adjoint = import_module("firedrake.adjoint")  # the name `adjoint` in firedrake is a function

        space, view = step.problem.space, step.model.domain.view
        x, y = fd.SpatialCoordinate(step.problem.mesh)
        self.u, self.multiplier, self.alpha = step.control.interpolate(), step.multiplier, step.alpha
        state, w, v = fd.Function(space), fd.TrialFunction(space), fd.TestFunction(space)
        source = 2 * fd.pi**2 * fd.sin(fd.pi * x) * fd.sin(fd.pi * y) - fd.sign((x - 0.5) * (y - 0.5))
        load = fd.assemble(source * v * fd.dx(degree=4)).riesz_representation("L2")
        target = view.function(step.model.target, "target")
        self.weights = np.sqrt(self.alpha * fd.assemble(v * fd.dx).dat.data_ro)

        adjoint.continue_annotation()
        forms = fd.inner(fd.grad(w), fd.grad(v)) * fd.dx, (self.u + load) * v * fd.dx
        problem = fd.LinearVariationalProblem(
            *forms, state, fd.DirichletBC(space, 0, "on_boundary"), constant_jacobian=True
        )
        kept = {"snes_lag_jacobian": -2, "snes_lag_jacobian_persists": True}  # or each replay would factorise again
        fd.LinearVariationalSolver(problem, solver_parameters=MUMPS | kept).solve()
        cost = fd.assemble(((state - target) ** 2 / 2 + self.alpha * (self.u / 2 - self.multiplier) * self.u) * fd.dx)
        self.functional = adjoint.ReducedFunctional(cost, adjoint.Control(self.u))
        self.taped_multiplier = adjoint.Control(self.multiplier)
        adjoint.pause_annotation()
        self.functional.derivative()  # factorises the adjoint operator
        self.evaluations = 0

    def advance(self, multiplier: fd.Function) -> fd.Function:
        self.taped_multiplier.update(multiplier)
        x, lower, upper = (PETSc.Vec().createWithArray(sign * self.weights) for sign in (self.u.dat.data_ro, -1, 1))
        tao = PETSc.TAO().create()
        tao.setType("bqnls")
        tao.setObjectiveGradient(self._evaluate, x.duplicate())
        tao.setVariableBounds(lower, upper)
        tao.setTolerances(gatol=1e-5 * x.norm(), grtol=0, gttol=0)
        tao.solve(x)
        self.u.dat.data[:] = x.array / self.weights
        return self.u

    def _evaluate(self, tao: PETSc.TAO, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
        self.evaluations += 1
        self.u.dat.data[:] = x.array_r / self.weights
        cost = self.functional(self.u)
        gradient.array[:] = self.functional.derivative().dat.data_ro / self.weights
        return float(cost)
