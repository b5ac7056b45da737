"""Problems from a user's pair of functions."""

import firedrake as fd
import numpy as np
import pytest
from support import table
from users_problems import moments, square

import bregman_hpc as b
from bregman_hpc.model import tabulated


@pytest.mark.parametrize(("rows", "solver"), [(400, "newton"), (0, "newton"), (0, "gradient")])
def test_the_first_step_is_tikhonov_regularisation(monkeypatch, rows, solver):
    """The moments are orthogonal and blind to a constant. Each is fitted by itself, up to the interpolation."""
    monkeypatch.setattr(tabulated, "MOST_COLUMNS", rows)
    mesh, data, sigma = square(24), np.array([1.0, -0.5, 0.25]), np.array([1, 0.5, 2])
    problem = b.Problem.from_operator(mesh, *moments(mesh, 3), data, sigma=sigma)
    assert problem.check() < 1e-10
    step = next(b.Bregman(problem, "auto", solver=solver))
    eigenvalues = 0.5 / (np.arange(1, 4) * sigma) ** 2
    assert step.alpha == pytest.approx(0.5, rel=0.03)
    np.testing.assert_allclose(step.state, data * eigenvalues / (eigenvalues + step.alpha), rtol=0.03)
    assert step.misfit == pytest.approx(np.linalg.norm((step.state - data) / sigma), rel=1e-6)


def test_a_wrong_adjoint_is_caught_by_check_and_by_any_iteration(tmp_path):
    apply, adjoint = moments(mesh := square(6), 3)
    for pair in [
        (apply, lambda r: adjoint(r * [1, 1, 1.001])),
        (apply, lambda r: adjoint(r[::-1])),
        (lambda u: apply(u) + 1e-3, adjoint),
    ]:
        problem = b.Problem.from_operator(mesh, *pair, np.ones(3))
        for use in (b.Problem.check, b.Bregman, lambda problem: b.run(problem, tmp_path)):
            with pytest.raises(b.InputError, match="not the adjoint"):
                use(problem)
    result = b.run(b.Problem.from_operator(mesh, apply, adjoint, np.ones(3), sigma=0.1), tmp_path)
    assert result.summary["reason"] == "risk"
    fitted = [float(row["fitted"]) for row in table(tmp_path / "sensors.csv")]
    np.testing.assert_allclose(fitted, result.step().state, rtol=1e-6)


def test_faults_in_the_functions_are_named():
    apply, adjoint = moments(mesh := square(6), 3)
    for name, wrong in [
        ("data", {"data": [1, np.nan, 1]}),
        ("data", {"data": np.ones((3, 1))}),
        ("sigma", {"sigma": 0}),
        ("apply", {"data": np.ones(4)}),
        ("apply", {"apply": lambda u: np.full(3, np.inf)}),
        ("adjoint", {"adjoint": lambda r: fd.Function(fd.FunctionSpace(mesh, "CG", 1))}),
    ]:
        with pytest.raises(b.InputError, match=f"^{name}: "):
            b.Problem.from_operator(mesh, **{"apply": apply, "adjoint": adjoint, "data": np.ones(3)} | wrong).check()
