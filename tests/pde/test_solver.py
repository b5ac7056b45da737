"""The PDE solver on matrices that geometric multigrid cannot handle, against a factorisation."""

from contextlib import contextmanager
from itertools import islice

import numpy as np
import pytest
from petsc4py import PETSc
from support import DATA

from bregman_hpc import Bregman, load_problem
from bregman_hpc.pde import solver

CONTROL = "control = { lower = 0, upper = 1 }\ntarget.value = '(1 + x*y)/500'\n"
PATCHES = "mesh = { shape = 'square', cells = 96 }\nstate.diffusion = '1 + 9999*(sin(67*x)*sin(59*y) > 0.6)'\n"
STRETCHED = f"mesh = {{ file = '{DATA}/meshes/text-41.msh', refine = 4 }}\nstate.diffusion = [[2500, 0], [0, 1]]\n"
STRETCHED += "state.dirichlet = { left = 0 }\n"
THIN_BOXES = "mesh = { shape = 'rectangle', cells = 96, extent = [[0, 50], [0, 1]] }\n"


@contextmanager
def petsc_options(**options):
    database = PETSc.Options()
    for name, value in options.items():
        database[name] = value
    try:
        yield
    finally:
        for name in options:
            del database[name]


@pytest.fixture
def steps(tmp_path, monkeypatch):
    def steps(text, direct=False, count=3):
        monkeypatch.setitem(solver.DIRECT_ON_ONE_RANK, 2, np.inf if direct else 0)
        (tmp_path / "p.toml").write_text(CONTROL + text)
        return list(islice(Bregman(load_problem(tmp_path / "p.toml"), "auto"), count))

    return steps


def assert_same(ours, theirs):
    for step, other in zip(ours, theirs, strict=True):
        comparison = step.prox.compare(step.q, other.q)
        assert comparison.distance <= 1e-7 * comparison.size
        assert step.misfit == pytest.approx(other.misfit, rel=1e-7)


@pytest.mark.parametrize("successor", [solver.DIRECT, solver.ALGEBRAIC])
@pytest.mark.parametrize("text", [PATCHES, STRETCHED], ids=["patches", "stretched"])
def test_a_slow_method_is_replaced(text, successor, steps, monkeypatch, caplog):
    direct = steps(text, direct=True)
    if successor == solver.ALGEBRAIC:
        monkeypatch.setitem(solver.LARGEST_DIRECT, 2, 0)
    ours = steps(text)
    assert_same(ours, direct)
    assert [message.partition(", so ")[2] for message in caplog.messages] == [f"{successor} takes over."]
    assert ours[-1].pde_iterations <= 20 * ours[-1].pde_solves


def test_thin_boxes_keep_geometric_multigrid(steps, caplog):
    ours = steps(THIN_BOXES)
    assert_same(ours, steps(THIN_BOXES, direct=True))
    assert not caplog.messages
    assert ours[-1].pde_solves < ours[-1].pde_iterations <= 7 * ours[-1].pde_solves


def test_a_breakdown_falls_back(steps, caplog):
    direct = steps(THIN_BOXES, direct=True)
    with petsc_options(pde_mg_levels_ksp_richardson_scale=5):  # the cycle is then indefinite
        assert_same(steps(THIN_BOXES), direct)
    assert "breaks down" in caplog.text


def test_the_users_method_stays(steps, caplog):
    with petsc_options(pde_ksp_type="cg", pde_pc_type="mg"):
        step = steps(PATCHES, count=1)[-1]
    assert not caplog.messages
    assert step.pde_iterations > 10 * step.pde_solves


def test_the_fused_cycle_is_petscs(steps):
    with petsc_options(pde_mg_levels_ksp_max_it=1):
        theirs = steps(THIN_BOXES)
    ours = steps(THIN_BOXES)
    assert_same(ours, theirs)
    assert ours[-1].pde_iterations == pytest.approx(theirs[-1].pde_iterations, abs=1)
