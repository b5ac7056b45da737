"""The columns that only sensors have: a name, a time and an uncertainty."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data import names, times
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.data.table import DataTable

# A spreadsheet's numbers for the days from 2000 to 2050.
_SHEET_DAYS = (36526, 54789)


class Extras(NamedTuple):
    """`time` is one column, or those of the date and the clock."""

    name: int | None
    time: list[int]
    sigma: int | None

    @property
    def columns(self) -> list[int]:
        return [column for column in (self.name, *self.time, self.sigma) if column is not None]


def extra_columns(request: Request, table: DataTable, taken: Collection[int] = ()) -> Extras:
    given = [*request.keys.get("columns", []), *([request.keys["column"]] if "column" in request.keys else [])]
    taken = {*taken, *(names.position(column, table.names) for column in given)}
    time = _time_columns(request, table, taken)
    free = [i for i in range(len(table.names)) if i not in taken and i not in time and not table.is_blank(i)]
    sigmas = [i for i in free if names.is_sigma(table.names[i])]
    if len(sigmas) > 1:
        raise InputError(f"both {table.label(sigmas[0])} and {table.label(sigmas[1])} could be sigma. Rename one.")
    if sigmas and "%" in table.names[sigmas[0]]:
        raise InputError(f"{table.label(sigmas[0])} is in per cent, but sigma needs the unit of the readings.")
    labels = sorted((i for i in free if names.is_label(table.names[i])), key=table.has_numbers)
    if not labels:  # under any other header, a first column of words names the sensors
        labels = [i for i in free[:1] if not table.has_numbers(i) and not times.is_stamp(table.texts(i, 1)[0])]
    return Extras(labels[0] if labels else None, time, sigmas[0] if sigmas else None)


def _time_columns(request: Request, table: DataTable, taken: Collection[int]) -> list[int]:
    free = [i for i in range(len(table.names)) if i not in taken and not table.is_blank(i)]
    stamped = [i for i in free if times.is_stamp(table.texts(i, 1)[0])]
    is_date_and_clock = len(stamped) == 2 and [":" in table.texts(i, 1)[0] for i in stamped].count(True) == 1
    if is_date_and_clock:
        stamped.sort(key=lambda i: ":" in table.texts(i, 1)[0])
    if "time" in request.keys:
        column = names.position(request.keys["time"], table.names)
        return stamped if is_date_and_clock and column in stamped else [column]
    found = [i for i in free if names.is_time(table.names[i])]
    # A logger's count of seconds is the finer of the two, and needs no conversion.
    found = [i for i in found if i not in stamped] or stamped
    if len(found) > 1 and not (found == stamped and is_date_and_clock):
        raise InputError(
            f'{table.label(found[0])} or {table.label(found[1])} may be the time. Say which, with time = "...".'
        )
    capital = [i for i in free if table.names[i] == "T"]
    if not found and capital and any(map(names.is_value, table.names)):
        raise InputError('its column \'T\' may be the time or a temperature. Add time = "T", or column = "T".')
    return found


def read_times(
    request: Request, table: DataTable, columns: list[int], rows: np.ndarray, series: Sequence[object]
) -> tuple[np.ndarray, str]:
    """The time of each row of the table, and how it was read. Only `rows` need one."""
    label = " and ".join(map(table.label, columns))
    form = request.keys.get("time_format")
    if form is None and not times.is_stamp(table.texts(columns[0], 1)[0]):
        result = table.numbers(columns)[0].astype(float)
        table.require(np.isfinite(result) | ~rows, columns[0])
        unit, known = names.split_unit(table.names[columns[0]])[1], result[rows]
        if not unit and _SHEET_DAYS[0] < known.min() and known.max() < _SHEET_DAYS[1] and np.any(known % 1):
            raise InputError(
                f"its times, such as {known[0]:.9g}, may be a spreadsheet's dates, which count days. Save them as "
                "dates, or state their unit in the header, as in 't [s]'."
            )
        return result, f"t = {label}" + (" (not converted)" if unit else "")
    cells = [" ".join(parts).strip() for parts in zip(*map(table.texts, columns), strict=True)]
    used = [row for row, cell in enumerate(cells) if rows[row] or times.is_stamp(cell)]
    result = np.full(len(table), np.nan)
    result[used] = times.seconds(
        [cells[i] for i in used], lambda i: table.place(used[i]), form, [series[i] for i in used]
    )
    return result, f"t = {label} in seconds since {cells[int(np.nanargmin(result))]}"
