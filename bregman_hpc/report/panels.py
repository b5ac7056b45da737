"""Figures of one panel each, which stand side by side on a laptop and one below the other on a phone."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

from bregman_hpc.runs.units import labelled

# In inches. At this width, 10-point labels have 11 pixels on a phone.
WIDTH, HEIGHT = 4.4, 3.5


class Panel(NamedTuple):
    """A figure is saved under `name`. `legend` holds colours and their meanings, for the page to set as text."""

    name: str
    figure: Figure
    caption: str
    legend: Sequence[tuple[str, str]] = ()


class Section(NamedTuple):
    """`text` is HTML, and stands above the panels."""

    title: str
    text: str = ""
    panels: Sequence[Panel] = ()


def new_axes(height: float = HEIGHT, **options: Any) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(WIDTH, height), layout="compressed")
    return figure, figure.add_subplot(**options)


def literal(text: str, most: int = 18) -> str:
    """A user's text as a label, in which nothing is taken for a formula."""
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def unit_label(label: str, unit: str) -> str:
    """The unit is a user's text."""
    return labelled(label, literal(unit, 30))


def label_in_full(axis: Axis, low: float, high: float, room: int = 0) -> None:
    """Each tick carries its whole value, with no factor or offset in a corner. `room` counts characters along it."""
    longest = max(map(len, full_labels(list(MaxNLocator(5).tick_values(low, high)))))
    bins = min(max(room // (longest + 2), 2), 6) if room else 5
    axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(_Full())


def label_both_in_full(axes: Axes) -> None:
    label_in_full(axes.xaxis, *axes.get_xlim(), room=38)
    label_in_full(axes.yaxis, *axes.get_ylim())


def full_labels(values: Sequence[float]) -> list[str]:
    """The shortest texts that give evenly spaced values to a thousandth of their distance."""
    size = max(map(abs, values), default=0.0)
    step = (abs(values[1] - values[0]) if len(values) > 1 else size) or 1.0
    values = [0.0 if abs(value) < 1e-3 * step else value for value in values]
    is_fixed = size == 0 or 1e-3 <= size < 1e5 or (1 <= size < 1e9 and step < size / 100)
    for digits in range(18):
        texts = [f"{value:.{digits}{'f' if is_fixed else 'e'}}" for value in values]
        if all(math.isclose(float(t), x, rel_tol=0, abs_tol=1e-3 * step) for t, x in zip(texts, values, strict=True)):
            break
    return [_short(text).replace("-", "−") for text in texts]


def _short(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    if not float(mantissa):
        return "0"
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


class _Full(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return full_labels([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        return full_labels(list(values))
