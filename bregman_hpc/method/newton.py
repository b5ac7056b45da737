"""The semi-smooth Newton method for a subproblem, globalised on its dual.

With w = z − y, the dual is to minimise θ(w) = ½‖w‖² − (w, z) + α J*(λ + S*w/α), which is smooth and strongly convex.
"""

import math
from dataclasses import replace

from scipy.optimize import brentq

from bregman_hpc.errors import ConvergenceError
from bregman_hpc.interfaces import Mass
from bregman_hpc.method.linearised import Linearised
from bregman_hpc.method.reduced_system import Direction
from bregman_hpc.method.subproblem import Point, Subproblem

MAX_STEPS = 200
# A Krylov solve gains at least the first factor: less means more Newton steps, and more wastes products on an inactive
# set that is still wrong. It need not go below the second share of the tolerance.
_LOOSEST, _ENOUGH = 0.03, 0.3
# Where ‖S‖²/α times the residual is below this many tolerances, a plain fixed-point step ends the solve.
_NEAR_IDENTITY = 1.0
# A full step is the last if it bends away from its linear model by less than this many tolerances.
_UNBENT = 1.0
# The inactive set, and the preconditioner with it, serves a second step if the first bent by less than this share.
_STRAIGHT = 0.01
# A cold start begins at this ‖S‖²/α, and lowers α by the next factor at a time, solving each stage roughly.
_FIRST_STAGE, _STAGE_FACTOR, _STAGE_TOLERANCE = 100, 10, 0.1


def newton(subproblem: Subproblem, point: Point, system: Linearised) -> Point:
    mass: Mass | None = None
    for count in range(MAX_STEPS):
        image = subproblem.image(point)
        comparison = subproblem.compare(point, image)
        subproblem.scales.note(comparison)
        residual = math.sqrt(comparison.pairing)
        if residual <= subproblem.allowed:
            return image
        subproblem.effort.newton_steps += 1
        if subproblem.stiffness * residual <= _NEAR_IDENTITY * subproblem.allowed:
            point = image  # the operator is so near the identity that the step needs no Krylov iteration
            continue
        if count == 0:
            subproblem.note_rounding(image)
        # Tighter as the residual falls, which keeps convergence fast, but no tighter than the goal needs.
        rtol = min(
            _LOOSEST, max(residual / (subproblem.scales.control or residual), _ENOUGH * subproblem.allowed / residual)
        )
        y, v, mass = image.y, image.q - point.q, mass or subproblem.prox.inactive_mass(point.q)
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
        if length < 1 or bend > _STRAIGHT * math.sqrt(pairing) or count % 2:
            mass = None
        point = subproblem.between(point, full, length)
        del y, v, direction, full
    raise ConvergenceError(
        f"Newton's method did not converge in {MAX_STEPS} steps at alpha = {subproblem.alpha:g}: the residual is "
        f"{residual:.1e}, not {subproblem.allowed:.1e}. Use a larger alpha or a looser tolerance."
    )


def approach(subproblem: Subproblem, point: Point, system: Linearised, solved_at: float) -> Point:
    """Bring a point near the solution through larger values of α, below the one that it was solved at."""
    start = min(solved_at / _STAGE_FACTOR, subproblem.scales.norm_squared / _FIRST_STAGE)
    stages = math.floor(math.log(max(start / subproblem.alpha, 1), _STAGE_FACTOR) + 1e-9)
    for stage in range(stages, 0, -1):
        easier = replace(subproblem, alpha=subproblem.alpha * _STAGE_FACTOR**stage, tolerance=_STAGE_TOLERANCE)
        point = newton(easier, easier.point(point.y, point.p), system)
    return subproblem.point(point.y, point.p) if stages else point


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
