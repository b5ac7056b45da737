"""sensors.csv: each reading beside its fit."""

from pathlib import Path

from bregman_hpc.api.step import Step
from bregman_hpc.model.sensors import SensorObservation
from bregman_hpc.parallel import together
from bregman_hpc.runs.files import csv_lines, write_file

NAME = "sensors.csv"


def write_readings(step: Step, folder: Path) -> None:
    """`value` includes any synthetic noise."""
    sensors, model = step.model.observation, step.model
    if not isinstance(sensors, SensorObservation):
        return
    noise = (model.target - sensors.values / sensors.sigma) * sensors.sigma
    values, fitted = sensors.values + noise, (step.point.y + model.forward.offset) * sensors.sigma
    arrays = {
        **dict(zip("xyz", sensors.points.T, strict=False)),
        "t": sensors.times,
        "value": values,
        "sigma": sensors.sigma if sensors.has_sigma else None,
        "fitted": fitted,
        "residual": fitted - values,
    }
    columns = {name: array.tolist() for name, array in arrays.items() if array is not None}
    if sensors.names:
        columns = {"name": sensors.names} | columns
    with together(model.domain.comm):
        if model.domain.comm.rank == 0:
            write_file(folder / NAME, csv_lines([list(columns), *zip(*columns.values(), strict=True)]))
