"""sensors.csv: each reading beside its fit."""

from pathlib import Path

import numpy as np

from bregman_hpc.api.step import Step
from bregman_hpc.model.sensors import SensorObservation
from bregman_hpc.parallel import together
from bregman_hpc.runs.files import csv_lines, write_file

NAME = "sensors.csv"


def compared(sensors: SensorObservation, target: np.ndarray, fitted: np.ndarray | None) -> dict[str, np.ndarray]:
    """Columns in the user's units, from vectors in units of σ. `value` includes any synthetic noise."""
    values = sensors.values + (target - sensors.values / sensors.sigma) * sensors.sigma
    columns = {"t": sensors.times, "value": values, "sigma": sensors.sigma if sensors.has_sigma else None}
    if fitted is not None:
        columns |= {"fitted": fitted * sensors.sigma, "residual": fitted * sensors.sigma - values}
    return {name: column for name, column in columns.items() if column is not None}


def write_readings(step: Step, folder: Path) -> None:
    sensors, model = step.model.observation, step.model
    if not isinstance(sensors, SensorObservation):
        return
    arrays = dict(zip("xyz", sensors.points.T, strict=False))
    arrays |= compared(sensors, model.target, step.point.y + model.forward.offset)
    columns = {name: array.tolist() for name, array in arrays.items()}
    if sensors.names:
        columns = {"name": sensors.names} | columns
    with together(model.domain.comm):
        if model.domain.comm.rank == 0:
            write_file(folder / NAME, csv_lines([list(columns), *zip(*columns.values(), strict=True)]))
