"""control.csv: a control u(t) at the end of each time step."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bregman_hpc.model.control.histories import Histories
from bregman_hpc.model.control.space import ControlSpace, Piece
from bregman_hpc.parallel import on_root
from bregman_hpc.runs.files import csv_lines, write_file

NAME = "control.csv"


def write_control(control: ControlSpace, pieces: list[Piece], folder: Path) -> None:
    """Other controls have no such file."""
    if isinstance(control, Histories):
        write_histories(control, {"control": control.nodal(pieces)[0]}, folder / NAME)


def write_histories(control: Histories, vectors: Mapping[str, np.ndarray], path: Path) -> None:
    """Of several histories, each has a column for each vector, whose name ends with that of its part."""
    endings = [f"_{layer.name}" for layer in control.layers] if control.layers[1:] else [""]
    head = ["t", *(name + ending for name in vectors for ending in endings)]
    rows = np.column_stack([control.times, *map(control.table, vectors.values())])
    on_root(control.space.comm, lambda: write_file(path, csv_lines([head, *rows.tolist()])))
