"""The cost β∫|u|."""

import numpy as np
import pytest
from dense import unit_mesh

from bregman_hpc import Bregman, Converged, InputError, Problem, Time, solve


def test_wachsmuths_example():
    """G. and D. Wachsmuth, Convergence and regularization results for optimal control problems with sparsity
    functional, Example 7.1."""

    def target(points):
        x = points[:, 0]
        r = {a: np.maximum(x - a / 12, 0) ** 2 for a in (1, 5, 7, 11)}
        return 15 * (r[1] - r[5] - r[7] + r[11]) - 5 * x - 4 * np.pi**2 * np.sin(2 * np.pi * x)

    def exact(points):
        return 30.0 * (abs(points[:, 0] - 0.75) < 1 / 6) - 30.0 * (abs(points[:, 0] - 0.25) < 1 / 6)

    problem = Problem(unit_mesh(1, 1200), target, lower=-30, upper=30, sparsity=0.5, exact_control=exact)
    step = solve(Bregman(problem, "auto"), Converged(), 100).step
    assert step.error < 0.5  # ‖u†‖ is 24.5
    points = np.array([0.08, 0.09, 0.41, 0.42, 0.58, 0.59, 0.91, 0.92])
    assert step.control.at(points).tolist() == [0, -30, -30, 0, 0, 30, 30, 0]


@pytest.mark.parametrize("time", [None, Time(0.1, 4)])
def test_the_control_vanishes_once_the_weight_is_above_the_first_gradient(time):
    def control(weight):
        return next(Bregman(Problem(mesh, 1.0, sparsity=weight, time=time), 1e-3)).control.at([0.02, 0.5])

    mesh = unit_mesh(1, 40)
    with Bregman(Problem(mesh, 1.0, time=time)).step.adjoint.dat.vec_ro as adjoint:
        largest = -adjoint.min()[1]
    assert control(1.001 * largest).tolist() == [0, 0]
    assert (control(0.99 * largest) > 0).tolist() == [False, True]


def test_a_negative_weight_is_refused():
    with pytest.raises(InputError, match="sparsity: must be a finite number >= 0"):
        Problem(unit_mesh(1, 4), 1.0, sparsity=-1)
