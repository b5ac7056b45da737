"""Pörner's four figures and his table, as five sweeps. paper-table.csv holds the values that he prints."""

import csv
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Self

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.runs.files import read_record, write_record, write_table
from bregman_hpc.runs.folder import MARKERS, prepare
from bregman_hpc.runs.history import Row
from bregman_hpc.runs.patience import exists
from bregman_hpc.studies.sweep import Sweep
from bregman_hpc.studies.tables import text_table

# Noise levels whose k(δ) spread over the 750 steps of each figure.
FIGURE_DELTAS = {1: [0.0, 0.1, 0.3, 1.0], 2: [0.0, 0.3, 1.0, 3.0], 3: [0.0, 1.0, 3.0, 10.0], 4: [0.0, 0.1, 0.3, 1.0]}
QUICK_CELLS = {"interval": 24000, "square": 128}
# Our noise is another sample than the paper's, so the errors may differ by this times √δ, relatively.
_ALLOWANCE = 0.08


@dataclass(frozen=True)
class Reproduction:
    path: Path
    quick: bool

    kind: ClassVar[str] = "reproduce"
    columns: ClassVar[tuple[str, ...]] = (
        "delta",
        "tau",
        "stop_index",
        "printed",
        "ours",
        "deviation",
        "allowed",
        "agrees",
    )

    @classmethod
    def open(cls, path: Path) -> Self:
        return cls(path, read_record(path / MARKERS[cls.kind])["quick"])

    def register(self) -> Self:
        prepare(self.path, [self.kind])
        marker = self.path / MARKERS[self.kind]
        if exists(marker) and self.open(self.path) != self:
            made = "without" if self.quick else "with"
            raise InputError(f"--out: {self.path} was made {made} --quick. Choose another folder.")
        write_record(marker, {"quick": self.quick})
        for sweep in self.sweeps:
            sweep.register()
        return self

    @cached_property
    def figures(self) -> list[Sweep]:
        return [
            replace(self._sweep(f"figure{i}", i, {"noise.delta": deltas, "iteration.steps": [750]}), past_rule=True)
            for i, deltas in FIGURE_DELTAS.items()
        ]

    @cached_property
    def table(self) -> Sweep:
        deltas, taus = (list(dict.fromkeys(key[i] for key in printed())) for i in (0, 1))
        return self._sweep("table", 3, {"noise.delta": deltas, "stop.tau": taus, "iteration.alpha": [0.1]})

    @property
    def sweeps(self) -> list[Sweep]:
        return [self.table, *self.figures]

    def rows(self) -> list[Row]:
        """The paper prints the error at step k(δ) + 1."""
        rows, theirs = [], printed()
        for row in self.table.rows():
            row |= {"printed": theirs[row["delta"], row["tau"]], "ours": row["error_next"]}
            row["allowed"] = _ALLOWANCE * math.sqrt(row["delta"])
            if row["ours"] is not None:
                row["deviation"] = abs(row["ours"] / row["printed"] - 1)
                row["agrees"] = "yes" if row["deviation"] <= row["allowed"] else "no"
            rows.append(row)
        return rows

    def collect(self) -> list[Row]:
        rows = self.rows()
        write_table(self.path / "table.csv", self.columns, rows)
        return rows

    def text(self, rows: list[Row]) -> str:
        return f"{text_table(self.columns, rows)}\n{self.verdict(rows)}"

    def verdict(self, rows: list[Row]) -> str:
        worst = max((row["deviation"] / math.sqrt(row["delta"]) for row in rows if "deviation" in row), default=0)
        text = (
            f"{sum(row.get('agrees') == 'yes' for row in rows)} of {len(rows)} values agree with the paper within "
            f"{_ALLOWANCE} sqrt(delta); the largest deviation is {worst:.3f} sqrt(delta)."
        )
        if self.quick:
            text += " These meshes are coarser than the paper's, and noise acts more strongly on them."
        return text

    def _sweep(self, name: str, example: int, lists: dict[str, list]) -> Sweep:
        spec = Spec.read(f"example{example}")
        spec = spec.override({"mesh.cells": QUICK_CELLS[spec["mesh.shape"]] if self.quick else None})
        return Sweep.of(self.path / name, spec, lists, None)


def printed() -> dict[tuple[float, float], float]:
    """The paper's errors by δ and τ."""
    with Path(__file__).with_name("paper-table.csv").open() as stream:
        return {(float(r["delta"]), float(r["tau"])): float(r["printed_error"]) for r in csv.DictReader(stream)}
