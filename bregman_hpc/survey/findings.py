"""The result of a check, as plain data. It needs neither Firedrake nor MPI."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bregman_hpc.runs.pictures import Picture
from bregman_hpc.runs.units import Units


class Table(NamedTuple):
    title: str
    rows: list[tuple[str, str]]


class Drawing(NamedTuple):
    """It shows the values "value". With `legend` they are indices into that."""

    caption: str
    picture: Picture
    legend: tuple[str, ...] = ()
    unit: str = ""


class Sight(NamedTuple):
    """How well a source at each place would be found by sensors at `points`, and a sentence on what that assumes."""

    drawings: list[Drawing]
    points: np.ndarray
    assumed: str


@dataclass
class Findings:
    """`fault` is the first reason why a run would be refused. The drawings are whole on rank 0 alone."""

    name: str
    outline: Picture
    notes: list[str]
    tables: list[Table] = field(default_factory=list)
    parts: list[Drawing] = field(default_factory=list)
    data: list[Drawing] = field(default_factory=list)
    fault: str | None = None
    sight: Sight | None = None
    units: Units = Units({})

    def text(self) -> str:
        width = min(max(len(name) for table in self.tables for name, _ in table.rows), 32)
        lines = []
        for title, rows in self.tables:
            lines += ["", title, *(f"  {name:{width}}  {text}" for name, text in rows)]
        return "\n".join(lines) + "\n"


def range_text(low: float, high: float) -> str:
    """With enough digits to show the difference, as of a few millikelvin near 293."""
    if low == high or not math.isfinite(high - low):
        return f"{low + 0.0:.6g}" if low == high else f"{low:.6g} to {high:.6g}"
    digits = min(4 + max(math.ceil(math.log10(max(abs(low), abs(high)) / (high - low))), 0), 12)
    ends = [f"{0.0 if abs(x) < 1e-7 * (high - low) else x:.{digits}g}" for x in (low, high)]
    return " to ".join(dict.fromkeys(ends))
