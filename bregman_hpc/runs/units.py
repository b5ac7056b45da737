"""The labels that a problem's [units] give to numbers and axes. They never change a number."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_QUANTITIES = {
    **dict.fromkeys("xyzh", "length"),
    "t": "time",
    **dict.fromkeys(("control", "mean", "deviation"), "control"),
    **dict.fromkeys(("value", "fitted", "residual"), "state"),
}
_RAISED = {1: "", 2: "²", 3: "³"}
_POWERS = {"": 1, "2": 2, "^2": 2, "²": 2, "3": 3, "^3": 3, "³": 3}


@dataclass(frozen=True)
class Units:
    """Each is empty where it is not known. `dimension` is the mesh's."""

    settings: Mapping[str, Mapping[str, Any]]
    dimension: int | None = None

    @classmethod
    def of_summary(cls, summary: Mapping[str, Any]) -> "Units":
        return cls(summary.get("settings", {}), summary.get("dimension"))

    def __getitem__(self, quantity: str) -> str:
        """Of "length", "time", "state" or "control"."""
        return self._setting("units", quantity) or ""

    def of(self, name: str) -> str:
        """Of an axis, or of a field by its name in pictures."""
        return self[_QUANTITIES.get(name, "")]

    def text(self) -> str:
        """A sentence for below a table of results."""
        units = {
            "integrals": self.integral,
            "error": self.error,
            "misfit": self.misfit,
            "state error": self.state_error,
        }
        listed = ", ".join(f"{name} in {unit}" for name, unit in units.items() if unit)
        return f"Units: {listed}." if listed else ""

    @property
    def integral(self) -> str:
        """Of ∫u, and of the other integrals if their weights are pure numbers."""
        if (measure := self._measure("control")) is None or not (unit := self["control"]):
            return ""
        for base, power in measure:
            unit = _times(unit, base, power)
        return unit

    @property
    def smoothness(self) -> str:
        return self["time" if self._setting("control", "varies") == "time" else "length"]

    @property
    def error(self) -> str:
        return self._norm("control", "control")

    @property
    def state_error(self) -> str:
        return self._norm("state", "mesh")

    @property
    def misfit(self) -> str:
        """That of sensors counts in σ where that is known, and so has no fixed unit."""
        return "" if self._setting("target", "sensors") else self._norm("state", "target")

    def _norm(self, quantity: str, section: str) -> str:
        if (measure := self._measure(section)) is None or not (unit := self[quantity]):
            return ""
        for base, power in measure:
            unit = _times(unit, base, power // 2)
            unit = _product(unit, f"√{_grouped(base)}") if power % 2 else unit
        return unit

    def _measure(self, section: str) -> list[tuple[str, int]] | None:
        """The units and powers in the measure of a section's part. None if one of them is not known."""
        if self.dimension is None:
            return None
        varies = self._setting(section, "varies") or "space"
        power = self.dimension + bool(self._setting("mesh", "axisymmetric")) - bool(self._setting(section, "boundary"))
        factors = [(self["length"], power * ("space" in varies)), (self["time"], int("time" in varies))]
        factors = [(base, power) for base, power in factors if power]
        return factors if all(base for base, _ in factors) else None

    def _setting(self, section: str, key: str) -> Any:
        return self.settings.get(section, {}).get(key)


def with_unit(number: str, unit: str) -> str:
    return f"{number} {unit}" if unit else number


def labelled(name: str, unit: str) -> str:
    """For an axis or the head of a column."""
    return f"{name} [{unit}]" if unit else name


def _times(unit: str, base: str, power: int) -> str:
    """A last divisor cancels, so that W/m³ times m² is W/m."""
    if (match := re.fullmatch(rf"(.+)/{re.escape(base)}(\^?[23]|[²³]|)", unit)) and power:
        unit, power = match[1], power - _POWERS[match[2]]
    factor = _grouped(base) + _RAISED.get(abs(power), "")
    return _product(unit, factor) if power > 0 else f"{unit}/{factor}" if power else unit


def _product(unit: str, factor: str) -> str:
    """W/m·s could be read in two ways."""
    return f"({unit})·{factor}" if "/" in re.sub(r"\(.*\)", "", unit) else f"{unit}·{factor}"


def _grouped(unit: str) -> str:
    return unit if unit.isalpha() else f"({unit})"
