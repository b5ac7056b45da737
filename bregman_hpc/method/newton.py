"""The semi-smooth Newton method for a subproblem, globalised on its dual.

With w = z − y, the dual is to minimise θ(w) = ½‖w‖² − (w, z) + α J*(λ + S*w/α), which is smooth and strongly convex.
"""

import math
from dataclasses import replace
from functools import cached_property

from scipy.optimize import brentq

from bregman_hpc.errors import ConvergenceError
from bregman_hpc.method.coarse import CoarseCorrection
from bregman_hpc.method.reduced_system import Direction, ReducedSystem
from bregman_hpc.method.subproblem import Point, Subproblem
from bregman_hpc.model.discretisation import Discretisation

MAX_STEPS = 200
# Above this ‖S‖²/α, times the inactive share, a coarse factorisation costs less than the iterations it saves.
_PRECONDITION_ABOVE = 300
# A cold start begins at this ‖S‖²/α, and lowers α by the next factor at a time, solving each stage roughly.
_FIRST_STAGE, _STAGE_FACTOR, _STAGE_TOLERANCE = 100, 10, 0.1


class Newton:
    def __init__(self, discrete: Discretisation) -> None:
        self.discrete = discrete

    @cached_property
    def system(self) -> ReducedSystem:
        return ReducedSystem(self.discrete)

    @cached_property
    def coarse(self) -> CoarseCorrection:
        return CoarseCorrection(self.discrete)

    def __call__(self, subproblem: Subproblem, point: Point) -> Point:
        for count in range(MAX_STEPS):
            image = subproblem.image(point)
            residual = math.sqrt(subproblem.compare(point, image).pairing)
            if residual <= subproblem.allowed:
                return image
            subproblem.effort.newton_steps += 1
            if subproblem.stiffness * residual <= subproblem.allowed:
                point = image  # the operator is so near the identity that the step needs no Krylov iteration
                continue
            if count == 0:
                subproblem.note_rounding(image)
            direction = self._direction(subproblem, point, image, residual)
            full = subproblem.point(image.y + direction.y, point.p - subproblem.alpha * direction.q)
            # For small α the residual overstates the error by up to ‖S‖²/α. The Newton step does not.
            pairing = subproblem.compare(point, full).pairing
            if math.sqrt(pairing) <= subproblem.allowed:
                return full
            t = _step_length(subproblem, point, full, direction, pairing)
            point = subproblem.point(point.y + t * (full.y - point.y), point.p + t * (full.p - point.p))
        raise ConvergenceError(
            f"Newton's method did not converge in {MAX_STEPS} steps at alpha = {subproblem.alpha:g}: the residual is "
            f"{residual:.1e}, not {subproblem.allowed:.1e}. Use a larger alpha or a looser tolerance."
        )

    def approach(self, subproblem: Subproblem, point: Point, solved_at: float = math.inf) -> Point:
        """Bring a point near the solution through larger values of α, below the one that it was solved at."""
        start = min(solved_at / _STAGE_FACTOR, subproblem.scales.norm_squared / _FIRST_STAGE)
        stages = math.floor(math.log(max(start / subproblem.alpha, 1), _STAGE_FACTOR) + 1e-9)
        for stage in range(stages, 0, -1):
            easier = replace(subproblem, alpha=subproblem.alpha * _STAGE_FACTOR**stage, tolerance=_STAGE_TOLERANCE)
            point = self(easier, easier.point(point.y, point.p))
        return subproblem.point(point.y, point.p) if stages else point

    def _direction(self, subproblem: Subproblem, point: Point, image: Point, residual: float) -> Direction:
        scales, stiffness = subproblem.scales, subproblem.stiffness
        mass = self.discrete.projection.inactive_mass(point.q)
        preconditioned = stiffness * mass.share() > _PRECONDITION_ABOVE and self.coarse.available
        if preconditioned:
            self.coarse.update(mass, subproblem.alpha)
        # Tighter as the residual falls, which keeps convergence fast, but no tighter than the goal needs.
        rtol = min(0.03, max(residual / (scales.control or 1), 0.3 * subproblem.allowed / residual))
        pde_rtol = min(0.1, max(0.3 * rtol / (stiffness or 1), 1e-12))
        direction = self.system.solve(
            mass, subproblem.alpha, image.q - point.q, rtol, pde_rtol, self.coarse if preconditioned else None
        )
        subproblem.effort.krylov_iterations += direction.iterations
        return direction


def _step_length(subproblem: Subproblem, point: Point, full: Point, direction: Direction, pairing: float) -> float:
    """1 if the full step lowers θ, or else θ's minimiser on the way there. θ's slope needs no PDE solve."""
    discrete = subproblem.discrete
    curvature = discrete.observed.norm(full.y - point.y) ** 2 / subproblem.alpha

    def slope(t: float) -> float:
        if t == 0:
            return -curvature - direction.energy
        paired = pairing if t == 1 else discrete.projection.compare(point.q, point.q + t * direction.q).pairing
        return -(1 - t) * curvature - direction.energy + paired / t

    # The slope rises, so the mean of these two bounds θ(1) − θ(0) from above.
    if slope(1) <= 0 or slope(0.5) + slope(1) < 0 or slope(0) >= 0:
        return 1.0
    return float(brentq(slope, 0, 1, xtol=1e-14, rtol=0.01))
