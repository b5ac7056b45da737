"""Newton's method for a subproblem with none of the shortcuts, to check the tuned one against.

It starts from nothing, takes every product with S exactly, uses no preconditioner, and keeps only the line search
on the dual.
"""

import math

from bregman_hpc.errors import ConvergenceError
from bregman_hpc.method.newton import step_length
from bregman_hpc.method.reduced_system import ReducedSystem, Task
from bregman_hpc.method.subproblem import EXACT, Point, Subproblem, evaluate

MAX_STEPS = 1000
_KRYLOV_TOLERANCE = 1e-8


def plain_newton(subproblem: Subproblem) -> Point:
    model, system = subproblem.model, ReducedSystem(subproblem.model)
    point = subproblem.point(model.data, model.penalty.space.zeros())  # y = z and p = 0 belong together
    for _ in range(MAX_STEPS):
        image = subproblem.point(*evaluate(model, subproblem.prox.load(point.q)))
        subproblem.note_rounding(image)
        task = Task(subproblem.prox.inactive_mass(point.q), subproblem.alpha, _KRYLOV_TOLERANCE, EXACT, None)
        direction = system.solve(task, image.q - point.q)
        subproblem.effort.newton_steps += 1
        subproblem.effort.krylov_iterations += direction.iterations
        full = subproblem.point(image.y + direction.y, point.p - subproblem.alpha * direction.q)
        comparison = subproblem.compare(point, full)
        subproblem.scales.note(comparison)
        if math.sqrt(comparison.pairing) <= subproblem.allowed:
            return full
        point = subproblem.between(point, full, step_length(subproblem, point, full, direction, comparison.pairing))
    raise ConvergenceError(
        f"Plain Newton did not converge in {MAX_STEPS} steps at alpha = {subproblem.alpha:g}. Use the default solver."
    )
