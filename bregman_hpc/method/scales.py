"""The sizes of a problem from which α, tolerances and shortcuts are chosen, so that none depends on its units."""

from typing import Any

from bregman_hpc.interfaces import Comparison, Model

# The power method ends after so many steps, or when ‖S‖² grows by less than this share. α₁ needs no more digits.
_POWER_STEPS, _SETTLED = 8, 0.02


class Scales:
    """They are carried from step to step. With `exact`, ‖S‖² has the same leading digits on any ranks."""

    def __init__(self, model: Model, exact: bool = False) -> None:
        self._model, self._exact = model, exact
        self._operator: tuple[float, float] | None = None
        self.rounding = 0.0  # the error that rounding leaves in p
        self.control = 0.0  # ‖u‖
        self.inactive = 1.0  # the inactive set's share

    @property
    def norm_squared(self) -> float:
        """‖S‖²."""
        return self._estimates()[0]

    @property
    def gain(self) -> float:
        """How much an error in y grows in p."""
        return self._estimates()[1]

    def note(self, comparison: Comparison) -> None:
        """Take the sizes of the control that was compared with, which is the newer one."""
        self.control, self.inactive = comparison.size, comparison.inactive

    def snapshot(self) -> dict[str, float]:
        known = dict(zip(("norm_squared", "gain"), self._operator or (), strict=False))
        return known | {"rounding": self.rounding, "control": self.control, "inactive": self.inactive}

    def restore(self, stored: dict[str, Any]) -> None:
        if "norm_squared" in stored:
            self._operator = stored["norm_squared"], stored["gain"]
        self.rounding, self.control, self.inactive = stored["rounding"], stored["control"], stored["inactive"]

    def _estimates(self) -> tuple[float, float]:
        if self._operator is None:
            self._operator = _power_method(
                self._model.coarser.model if self._model.coarser else self._model, self._exact
            )
        return self._operator


def _power_method(model: Model, exact: bool) -> tuple[float, float]:
    penalty, observation = model.penalty, model.observation
    load, estimate, gain = penalty.mass(model.power_start()), 0.0, 0.0
    for _ in range(_POWER_STEPS if exact else 1):
        y, p = model.respond(load, 1e-10 if exact else 1e-2)
        if not (response := observation.norm(y)):
            break
        gain, p = penalty.space.rms(p) / observation.space.rms(y), p / response
        load = penalty.mass(p)
        before, estimate = estimate, penalty.space.dot(load, p)
        if estimate - before < _SETTLED * estimate:
            break
        load /= estimate**0.5
    return estimate, gain
