"""The state equation in UFL: −div(a ∇y) + v·∇y + c y = e, with a ∂y/∂n + r y = g on parts of the boundary.

This is its definition. `equation.py` assembles the same terms faster from arrays, and the tests compare the two. A new
term comes here first. The `weight` of all integrals is 2πx around an axis. Where a mesh does not resolve the flow,
`transport.py` departs from this form.
"""

from collections.abc import Iterable
from typing import Any

import ufl
from ufl import dot, dx, grad

# A coefficient, and the measure of the boundary part that it belongs to.
OnBoundary = Iterable[tuple[Any, ufl.Measure]]


def bilinear_form(
    y: Any, w: Any, diffusion: Any, velocity: Any = None, reaction: Any = 0, robin: OnBoundary = (), weight: Any = 1
) -> ufl.Form:
    """K, for the trial function y and the test function w. `diffusion` is a scalar or a matrix."""
    transport = 0 if velocity is None else dot(velocity, grad(y))
    inside = (dot(diffusion * grad(y), grad(w)) + (transport + reaction * y) * w) * weight * dx
    return sum((r * y * w * weight * part for r, part in robin), inside)


def linear_form(w: Any, source: Any, fluxes: OnBoundary = (), weight: Any = 1) -> ufl.Form:
    """The known load. `fluxes` has the g of the Neumann and the Robin parts."""
    return sum((g * w * weight * part for g, part in fluxes), source * w * weight * dx)
