"""Whether a file holds a series, frames or one field in space, from a single start of its reader."""

from functools import partial
from typing import NamedTuple

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.film import Film, film_of
from bregman_hpc.inputs.data.formats.registry import read_by
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.data.series import Record, series_of


class Use(NamedTuple):
    """What the file's key takes. A field in x is of no use at a point, such as an end of an interval."""

    takes_space: bool
    is_at_points: bool
    takes_frames: bool


def read_over_time(request: Request, use: Use) -> Record | Film | None:
    """None for one field in space."""
    return read_by(partial(_over_time, use), request)


def _over_time(use: Use, request: Request) -> Record | Film | None:
    if record := series_of(request, not use.takes_space, use.is_at_points):
        return record
    if not use.takes_space:
        raise InputError(
            "must be a table of times and values, since nothing here depends on x. Name the two with "
            'columns = ["time", "value"] beside the file name.'
        )
    return film_of(request) if use.takes_frames else None
