"""The files of a problem that hold something over time, on one clock. All ranks ask together."""

from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.fields.frames import Frames, Series
from bregman_hpc.inputs.data.field import DataFile
from bregman_hpc.inputs.data.film import Film
from bregman_hpc.inputs.data.formats import hdf5
from bregman_hpc.inputs.data.formats.registry import reading
from bregman_hpc.inputs.data.over_time import Use, read_over_time
from bregman_hpc.inputs.data.readings import Readings, Request
from bregman_hpc.inputs.data.times import Times
from bregman_hpc.inputs.spec.data_keys import TIME_KEYS
from bregman_hpc.inputs.spec.files import shown_name
from bregman_hpc.inputs.spec.schema import BOUNDARY_KEYS, OF_TIME_ALONE, TIMED_KEYS
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.parallel import on_root, tell

# The share of the run by which a file may fall short of it, as when its times have six digits.
_ROUNDING = 1e-6
# A clock without dates is read as of this year.
_NO_DATE = 1900


class SeriesFile:
    def __init__(self, times: np.ndarray, values: np.ndarray) -> None:
        self.times, self.values = times, values

    def on(self, domain: Domain) -> Series:
        return Series(self.times, self.values)


class FilmFile:
    def __init__(self, times: np.ndarray, frames: list[DataFile]) -> None:
        self.times, self.frames = times, frames

    def on(self, domain: Domain) -> Frames:
        return Frames(self.times, [frame.on(domain) for frame in self.frames])


class TimedFiles:
    """Dates count from the first of the target's. `sensors` gives the times of those, if the target has any."""

    def __init__(self, spec: Spec, domain: Domain, sensors: Callable[[], Times | None]) -> None:
        self._spec, self._box, self._comm, self._sensors = spec, domain.vertices.box, domain.comm, sensors
        self._known: dict[tuple[str, str], SeriesFile | FilmFile | None] = {}
        self._target: Times | None = None
        self._first: tuple[str, datetime] | None = None

    def get(self, key: str, entry: Mapping[str, Any]) -> SeriesFile | FilmFile | None:
        """None if the file is a field in space."""
        if (key, repr(entry)) not in self._known:
            may_vary = "time" in self._spec.sections and (key in TIMED_KEYS or key.startswith("integrals."))
            found = self._read(key, entry) if may_vary else None
            if not found and (stray := sorted(TIME_KEYS & entry.keys())):
                raise InputError(
                    f"{shown_name(entry)}: {stray[0]} belongs to a series in time or to a target's frames, but this is "
                    f"{'one field in space' if may_vary else 'constant in time'}."
                )
            self._known[key, repr(entry)] = found
        return self._known[key, repr(entry)]

    def of_target(self) -> SeriesFile | FilmFile | None:
        value = self._spec["target.value"]
        return self.get("target.value", value) if isinstance(value, dict) and "file" in value else None

    def _read(self, key: str, entry: Mapping[str, Any]) -> SeriesFile | FilmFile | None:
        spec, comm, varies = self._spec, self._comm, self._spec["control.varies"] or "space"
        request = Request(spec.path(entry), entry, self._box, end=spec["time.end"])
        is_required = key in OF_TIME_ALONE[varies] or (varies == "time" and key.startswith("integrals."))
        is_target, films = key == "target.value", list[Film]()
        use = Use(not is_required, key in BOUNDARY_KEYS and request.dimension == 1, is_target)

        def read() -> tuple[Times, np.ndarray | None] | None:
            """The frames stay on the first rank."""
            with reading(request.path):
                is_function = use.takes_space and hdf5.is_firedrake_checkpoint(request.path)
                found = None if is_function else read_over_time(request, use)
            if isinstance(found, Film):
                films.append(found)
                return found.times, None
            return (found.times, found.values) if found else None

        if (found := on_root(comm, read)) is None:
            return None
        (stamps, values), name = found, shown_name(entry)
        if is_target:
            self._target = stamps
        times = stamps.values + (0.0 if is_target else self._shift(name, stamps))
        self._require_covered(name, times, is_target)
        span = f"from t = {times[0]:.6g} to {times[-1]:.6g}, at most {np.diff(times).max():.3g} apart"
        if values is not None:
            tell(comm, f"{name}: {stamps.how}; a series of {len(times)} values {span}")
            return SeriesFile(times, values)
        first, last = np.searchsorted(times, 0, "right") - 1, np.searchsorted(times, spec["time.end"])
        needed = list(range(len(times)))[max(int(first), 0) : last + 1]
        frames = [DataFile(spec, entry, self._box, comm, partial(_frame, films, i)) for i in needed]
        tell(comm, f"{frames[-1].description}; {len(times)} frames {span}, with {stamps.how}")
        return FilmFile(times[needed], frames)

    def _shift(self, name: str, times: Times) -> float:
        """The problem's time at which a series has its own origin."""
        if times.origin is None:
            return 0.0
        self.of_target()
        target = self._target or self._sensors()
        if target is None:
            self._first = self._first or (name, times.origin)
            if times.origin != self._first[1]:
                raise InputError(
                    f"{name}: starts at {times.origin}, but {self._first[0]} at {self._first[1]}, and the target has "
                    "no dates to say when t = 0 is. Let them start together, or give their times as numbers."
                )
            return 0.0
        origin = target.origin
        if origin is None or (origin.year == _NO_DATE) != (times.origin.year == _NO_DATE):
            raise InputError(
                f"{name}: nothing says at which of its times t = 0 is, since the target's are written in another way. "
                "Give both files dates, or both times as numbers."
            )
        if (origin.tzinfo is None) != (times.origin.tzinfo is None):
            unknown = "the target's file" if origin.tzinfo is None else "this file"
            raise InputError(f"{name}: only one of it and the target has a time zone. Give time_zone beside {unknown}.")
        return (times.origin - origin).total_seconds()

    def _require_covered(self, name: str, times: np.ndarray, is_target: bool) -> None:
        """The target is first compared after one step."""
        end = self._spec["time.end"]
        start = end / self._spec["time.steps"] if is_target else 0.0
        if times[0] > start + _ROUNDING * end or times[-1] < end * (1 - _ROUNDING):
            raise InputError(
                f"{name}: covers t = {times[0]:.9g} to {times[-1]:.9g}, but the run needs {start:g} to {end:.9g}. "
                "Check the unit of its times, extend it, or change [time]."
            )


def _frame(films: list[Film], number: int, request: Request) -> Readings:
    return films[0].frames[number]
