"""history.csv: one row for each step, written as the run goes."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bregman_hpc.runs.files import csv_lines, write_table, writing
from bregman_hpc.runs.patience import if_present

if TYPE_CHECKING:
    from bregman_hpc.method.iterate import Iterate

COLUMNS = (
    *("k", "alpha", "gamma", "misfit", "error", "newton_steps", "pde_solves", "seconds"),
    *("krylov_iterations", "pde_iterations", "level"),
)
_FLOATS = {"alpha", "gamma", "misfit", "error", "seconds"}

Row = dict[str, Any]


def row_of(step: "Iterate", level: int, solves: int, cycles: int, seconds: float) -> Row:
    """`level` is the number of times that the step's mesh must be refined to give the user's."""
    names = ("k", "alpha", "gamma", "misfit", "error", "newton_steps", "krylov_iterations")
    work = {"pde_solves": solves, "pde_iterations": cycles, "seconds": seconds, "level": level}
    return {name: getattr(step, name) for name in names} | work


def read_history(path: Path) -> list[Row]:
    """The whole rows for k = 1, 2, …, up to the first that is missing or cut short."""
    lines = (if_present(path, lambda _: path.read_text("utf-8-sig", errors="replace")) or "").split("\n")[:-1]
    rows: list[Row] = []
    for line in lines[1:]:
        try:
            cells = zip(lines[0].split(","), line.split(","), strict=True)
            row = {name: (float if name in _FLOATS else int)(cell) if cell else None for name, cell in cells}
        except ValueError:
            break
        if row.get("k") != len(rows) + 1:
            break
        rows.append(row)
    return rows


class HistoryWriter:
    def __init__(self, path: Path, rows: list[Row]) -> None:
        """Starts the file anew with these rows."""
        write_table(path, COLUMNS, rows)
        self._path, self._stream = path, path.open("ab", buffering=0)

    def add(self, row: Row) -> None:
        line = csv_lines([[row[column] for column in COLUMNS]]).encode()
        with writing(self._path, within=1.0):
            while line:
                line = line[self._stream.write(line) :]

    def sync(self) -> None:
        with writing(self._path):
            os.fsync(self._stream.fileno())

    def close(self) -> None:
        self._stream.close()
