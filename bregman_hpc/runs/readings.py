"""sensors.csv: each reading beside its fit."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bregman_hpc.api.step import Step
from bregman_hpc.parallel import together
from bregman_hpc.runs.files import csv_lines, write_file

NAME = "sensors.csv"


def write_readings(step: Step, folder: Path, further: Mapping[str, np.ndarray] | None = None) -> None:
    """`further` holds more columns."""
    model = step.model
    columns = model.observation.columns(model.target, step.point.y + model.forward.offset) | dict(further or {})
    with together(model.domain.comm):
        if columns and model.domain.comm.rank == 0:
            rows = zip(*(column.tolist() for column in columns.values()), strict=True)
            write_file(folder / NAME, csv_lines([list(columns), *rows]))
