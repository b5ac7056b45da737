"""The projected gradient method for a subproblem."""

import math

from bregman_hpc.errors import ConvergenceError
from bregman_hpc.method.subproblem import Point, Subproblem

MAX_STEPS = 20000


def projected_gradient(subproblem: Subproblem, point: Point) -> Point:
    """A gradient step of length 1/α leads from u to P(λ − p(u)/α). Where that is too long, it is damped in q."""
    length = 1.0 if subproblem.stiffness < 0.5 else 1 / (1 + subproblem.stiffness)
    for step in range(MAX_STEPS):
        image = subproblem.image(point)
        comparison = subproblem.compare(point, image)
        subproblem.scales.note(comparison)
        residual = math.sqrt(comparison.pairing)
        if residual <= subproblem.allowed:
            return image
        if step == 0:
            subproblem.note_rounding(image)
        subproblem.effort.newton_steps += 1
        point = subproblem.between(point, image, length)
    raise ConvergenceError(
        f"Projected gradient did not converge in {MAX_STEPS} steps at alpha = {subproblem.alpha:g}: the residual is "
        f"{residual:.1e}, not {subproblem.allowed:.1e}. Use the Newton solver or a larger alpha."
    )
