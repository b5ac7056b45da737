"""Problems from forms and from functions, as users would write them."""

import firedrake as fd
import numpy as np

from bregman_hpc import Problem


def square(cells, comm=fd.COMM_WORLD):
    return fd.UnitSquareMesh(cells, cells, comm=comm)


def poisson_forms(mesh, degree=1):
    space = fd.FunctionSpace(mesh, "CG", degree)
    y, v = fd.TrialFunction(space), fd.TestFunction(space)
    return space, y, v, fd.inner(fd.grad(y), fd.grad(v)) * fd.dx


def elasticity(mesh, target, **keywords):
    """A block on rollers at its left and bottom, with λ = 2 and μ = 1, under a pressure on its top."""
    space = fd.VectorFunctionSpace(mesh, "CG", 2)
    y, v = fd.TrialFunction(space), fd.TestFunction(space)
    a = (2 * fd.inner(fd.sym(fd.grad(y)), fd.grad(v)) + 2 * fd.div(y) * fd.div(v)) * fd.dx
    bcs = [fd.DirichletBC(space.sub(0), 0, 1), fd.DirichletBC(space.sub(1), 0, 3)]
    return Problem.from_forms(a, lambda u, v: -u * v[1] * fd.ds(4), target, bcs=bcs, **keywords)


def mixed_poisson(mesh, target, **keywords):
    """−Δy = u with y = 0 on the boundary, as σ = ∇y and div σ = −u. The form is not symmetric."""
    space = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
    (flux, y), (test, v) = fd.TrialFunctions(space), fd.TestFunctions(space)
    a = (fd.dot(flux, test) + y * fd.div(test) - fd.div(flux) * v) * fd.dx
    return Problem.from_forms(
        a, lambda u, v: u * fd.split(v)[1] * fd.dx, target, observe=lambda y: fd.split(y)[1], **keywords
    )


def stokes(mesh, target, **keywords):
    """Buoyancy in a closed box."""
    space = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    (y, p), (v, q) = fd.TrialFunctions(space), fd.TestFunctions(space)
    a = (fd.inner(fd.grad(y), fd.grad(v)) - p * fd.div(v) - q * fd.div(y)) * fd.dx
    constants = fd.MixedVectorSpaceBasis(space, [space.sub(0), fd.VectorSpaceBasis(constant=True, comm=mesh.comm)])
    keywords = {"nullspace": constants, "observe": lambda y: fd.split(y)[0]} | keywords
    bcs = fd.DirichletBC(space.sub(0), 0, "on_boundary")
    return Problem.from_forms(a, lambda u, v: u * v[1] * fd.dx, target, bcs=bcs, **keywords)


def moments(mesh, count):
    """The two functions for the integrals of u times P1 interpolants of cos(kπx), k = 1 to `count`."""
    space = fd.FunctionSpace(mesh, "CG", 1)
    weight, x = fd.Function(space), mesh.coordinates.dat.data_ro.reshape(-1, mesh.geometric_dimension)[:, 0]
    rows = []
    for k in range(1, count + 1):
        weight.dat.data_wo[:] = np.cos(k * np.pi * x) / k
        rows.append(fd.assemble(weight * fd.TestFunction(space) * fd.dx).dat.data_ro.copy())
    rows = np.array(rows)

    def apply(u):
        return mesh.comm.allreduce(rows @ u.dat.data_ro)

    def adjoint(r):
        functional = fd.Cofunction(space.dual())
        functional.dat.data_wo[:] = r @ rows
        return functional

    return apply, adjoint
