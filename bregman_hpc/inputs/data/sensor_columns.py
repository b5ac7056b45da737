"""The columns that only sensors have: a name, a time and an uncertainty."""

from collections.abc import Collection
from typing import NamedTuple

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data import names, stamps
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.data.table import DataTable
from bregman_hpc.inputs.data.time_columns import TimeColumns, time_columns


class Extras(NamedTuple):
    name: int | None
    time: TimeColumns | None
    sigma: int | None

    @property
    def columns(self) -> list[int]:
        return [i for i in (self.name, *(self.time.columns if self.time else []), self.sigma) if i is not None]


def extra_columns(request: Request, table: DataTable, taken: Collection[int] = ()) -> Extras:
    given = [*request.keys.get("columns", []), *([request.keys["column"]] if "column" in request.keys else [])]
    sensors = set() if taken else set(request.sensors)
    taken = {*taken, *(names.position(column, table.names) for column in given)}
    time = time_columns(request, table, taken)
    taken.update(time.columns if time else [])
    free = [i for i in range(len(table.names)) if i not in taken and not table.is_blank(i)]
    sigmas = [i for i in free if names.is_sigma(table.names[i])]
    if len(sigmas) > 1:
        raise InputError(f"both {table.label(sigmas[0])} and {table.label(sigmas[1])} could be sigma. Rename one.")
    if sigmas and "%" in table.names[sigmas[0]]:
        raise InputError(f"{table.label(sigmas[0])} is in per cent, but sigma needs the unit of the readings.")
    labels = sorted((i for i in free if names.is_label(table.names[i])), key=table.has_numbers)
    labels = [i for i in labels + free if sensors.issuperset(table.texts(i, 100))] or labels
    if not labels:  # under any other header, a first column of words names the sensors
        labels = [i for i in free[:1] if not table.has_numbers(i) and not stamps.is_stamp(table.first(i))]
    return Extras(labels[0] if labels else None, time, sigmas[0] if sigmas else None)
