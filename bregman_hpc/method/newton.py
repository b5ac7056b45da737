"""The semi-smooth Newton method for a subproblem, globalised on its dual.

With w = z − y, the dual is to minimise θ(w) = ½‖w‖² − (w, z) + α J*(λ + S*w/α), which is smooth and strongly convex.
"""

import math

from scipy.optimize import brentq

from bregman_hpc.errors import ConvergenceError
from bregman_hpc.method.linearised import Linearised
from bregman_hpc.method.reduced_system import Direction
from bregman_hpc.method.subproblem import Point, Subproblem

MAX_STEPS = 200
# A Krylov solve gains at least the first factor: less means more Newton steps, and more wastes products on an inactive
# set that is still wrong. It need not go below the second share of the tolerance.
_LOOSEST, _ENOUGH = 0.03, 0.3
# A full step is the last if it bends away from its linear model by less than this many tolerances.
_UNBENT = 1.0


def newton(subproblem: Subproblem, point: Point, system: Linearised) -> Point:
    for count in range(MAX_STEPS):
        image = subproblem.image(point)
        comparison = subproblem.compare(point, image)
        subproblem.scales.note(comparison)
        residual = math.sqrt(comparison.pairing)
        if residual <= subproblem.allowed:
            return image
        subproblem.effort.newton_steps += 1
        if count == 0:
            subproblem.note_rounding(image)
        # Tighter as the residual falls, which keeps convergence fast, but no tighter than the goal needs.
        rtol = min(
            _LOOSEST, max(residual / (subproblem.scales.control or residual), _ENOUGH * subproblem.allowed / residual)
        )
        y, v, mass = image.y, image.q - point.q, subproblem.prox.inactive_mass(point.q)
        del image  # at 10⁷ unknowns, each vector that lives through the solve counts
        direction = system.solve(mass, subproblem.alpha, v, rtol)
        subproblem.effort.krylov_iterations += direction.iterations
        full = subproblem.point(y + direction.y, point.p - subproblem.alpha * direction.q)
        # For small α the residual overstates the error by up to ‖S‖²/α. The Newton step does not.
        comparison = subproblem.compare(point, full)
        subproblem.scales.note(comparison)
        pairing = comparison.pairing
        if math.sqrt(pairing) <= subproblem.allowed:
            return full
        bend = subproblem.bend(point, full, mass @ direction.q)
        if bend + direction.error <= _UNBENT * subproblem.allowed:
            return full
        length = step_length(subproblem, point, full, direction, pairing)
        point = subproblem.between(point, full, length)
        del y, v, mass, direction, full
    raise ConvergenceError(
        f"Newton's method did not converge in {MAX_STEPS} steps at alpha = {subproblem.alpha:g}: the residual is "
        f"{residual:.1e}, not {subproblem.allowed:.1e}. Use a larger alpha or a looser tolerance."
    )


def step_length(subproblem: Subproblem, point: Point, full: Point, direction: Direction, pairing: float) -> float:
    """1 if the full step lowers θ, or else θ's minimiser on the way there. θ's slope needs no product with S."""
    curvature = subproblem.model.observation.norm(full.y - point.y) ** 2 / subproblem.alpha

    def slope(t: float) -> float:
        if t == 0:
            return -curvature - direction.energy
        paired = pairing if t == 1 else subproblem.prox.compare(point.q, point.q + t * direction.q).pairing
        return -(1 - t) * curvature - direction.energy + paired / t

    # The slope rises, so the mean of these two bounds θ(1) − θ(0) from above.
    if slope(1) <= 0 or slope(0.5) + slope(1) < 0 or slope(0) >= 0:
        return 1.0
    return float(brentq(slope, 0, 1, xtol=1e-14, rtol=0.01))
