"""Matrix diffusion and velocity. test_parallel.py runs some in parallel."""

import math
import re

import firedrake as fd
import numpy as np
import pytest
from dense import adjoint_gap, unit_mesh
from firedrake import div, dot, dx, grad, pi, sin
from support import slope

from bregman_hpc import Bregman, InputError, Problem, Time
from bregman_hpc.meshing.boxes import box_domain
from bregman_hpc.pde import multigrid, solver


def box(cells):
    return box_domain(cells, [[0, 1]] * len(cells), fd.COMM_WORLD)


def test_a_manufactured_adjoint_converges_at_second_order():
    """With α = 1 the first step solves u = P(−p), L y = u + e and L* p = y − z."""

    def errors(n):
        mesh = unit_mesh(2, n)
        x, y = fd.SpatialCoordinate(mesh)
        a, v = fd.as_matrix([[2 + x, y / 2], [y / 2, 1]]), fd.as_vector([4 * (1 - y**2), 3 * x * y])
        state, p = fd.exp(x) * fd.cos(y), sin(2 * pi * x) * sin(pi * y)
        u = fd.max_value(-0.5, fd.min_value(0.5, -p))
        problem = Problem(
            mesh,
            state + div(a * grad(p) + v * p),
            lower=-0.5,
            upper=0.5,
            diffusion=a,
            velocity=v,
            source=dot(v, grad(state)) - div(a * grad(state)) - u,
            dirichlet={"all": state},
        )
        return fd.errornorm(p, next(Bregman(problem, 1.0)).adjoint)

    assert -slope([12, 24], [errors(12), errors(24)]) == pytest.approx(2, abs=0.15)


def flow(x):
    return 30 * np.sin(np.pi * x[:, 0]) * np.cos(np.pi * x[:, 1])


def whirl(space, **settings):
    velocity = [flow, lambda x: 10 - flow(x[:, ::-1])]
    return Problem(space, lambda x: x[:, 0] * x[:, 1], lower=0, upper=40, velocity=velocity, **settings)


def users_form(refinements):
    def operator(y, v):
        return (dot(grad(y), grad(v)) + dot(fd.as_vector([20, -10]), grad(y)) * v) * dx

    mesh = fd.MeshHierarchy(fd.UnitSquareMesh(6, 6), refinements)[-1]
    return Problem(mesh, lambda x: x[:, 0] * x[:, 1], lower=0, upper=40, operator=operator)


CASES = {
    "square": lambda level: whirl(box([48 * 2**level] * 2)),
    "cube": lambda level: Problem(box([14 * 2**level] * 3), 1.0, upper=40, velocity=[12, -8, 5]),
    "in time": lambda level: whirl(box([48 * 2**level] * 2), time=Time(0.5, 2, scheme="bdf2")),
    "a user's form": lambda level: users_form(3 + level),
}


@pytest.mark.parametrize("case", CASES)
def test_multigrid_agrees_with_a_factorisation_in_a_flat_number_of_cycles(case, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr(multigrid, "REDUNDANT", math.inf)
        direct = CASES[case](0)
        expected = next(Bregman(direct, 1e-4)).misfit
    assert direct.model.forward.meter.cycles <= direct.model.forward.meter.solves
    monkeypatch.setattr(solver, "DIRECT_ON_ONE_RANK", dict.fromkeys([2, 3], 0))
    problems = [CASES[case](level) for level in (0, 1)]
    assert max(map(adjoint_gap, problems)) < 1e-9
    few, many = (problem.model.forward.meter.cycles / problem.model.forward.meter.solves for problem in problems)
    assert 3 < many < min(1.3 * few, 40)
    assert next(Bregman(problems[0], 1e-4)).misfit == pytest.approx(expected, rel=1e-6)
    assert "takes over" not in caplog.text


@pytest.mark.parametrize("velocity", [[130.0], [70.0, 0.0], [-55.0, 40.0], [20.0, 30.0, -10.0]])
def test_the_advice_on_the_peclet_number_works(velocity):
    def attempt(n):
        return Problem(box([n] * len(velocity)), 1.0, velocity=velocity)

    with pytest.raises(InputError, match="velocity: the cell Péclet number is") as refusal:
        attempt(7)
    factor, times = re.search(r"cells by ([\d.]+), or refine (\d+)", str(refusal.value)).groups()
    assert 7 * 2 ** (int(times) - 1) < 7 * float(factor) <= 7 * 2 ** int(times)
    attempt(math.ceil(7 * float(factor)))
    with pytest.raises(InputError, match="Péclet"):
        attempt(math.floor(0.9 * 7 * float(factor)))


def test_the_coarsest_mesh_allowed_does_not_oscillate():
    state = Bregman(Problem(box([50]), 0.0, velocity=100.0, dirichlet={"left": 0, "right": 1})).step.state_values
    assert state.min(initial=0) > -1e-12


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"diffusion": [[1, 2], [2, 1]]}, r"diffusion: must be positive definite, but has the rows \(1, 2\) and"),
        ({"diffusion": [[1, 0], [0, lambda x: 0.75 - x[:, 0]]]}, r"must be positive definite, .* at \(0\.[89]"),
        ({"diffusion": [[1, 0.5], [0, 1]]}, "diffusion: must be symmetric"),
        ({"diffusion": [1, 2]}, "diffusion: must be a number or a 2 x 2 matrix"),
        ({"velocity": 1.0}, "velocity: must be a list of 2"),
    ],
)
def test_bad_coefficients_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Problem(box([4, 4]), 1.0, **settings)
