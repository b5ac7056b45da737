"""The files of a run's intervals, and what they say in words. It needs neither Firedrake nor MPI."""

import math
from collections.abc import Iterator, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import Any, NamedTuple

from bregman_hpc.runs.files import read_record, write_record, write_table, writing
from bregman_hpc.runs.folder import RunFolder
from bregman_hpc.runs.patience import exists
from bregman_hpc.runs.units import Units, labelled

SIDES = {"low": -1, "high": 1}
COLUMNS = ("name", "value", "low", "high", "unit", "level", "note")

Record = dict[str, Any]


class Interval(NamedTuple):
    name: str
    value: float
    low: float
    high: float
    note: str


class IntervalsFolder:
    """The record grows end by end. `verdict` is "fits", "narrow", "none" or "not found", and `ends` are by name."""

    def __init__(self, run: RunFolder) -> None:
        self.run, self.record_file, self.table_file = run, run.path / "intervals.json", run.path / "intervals.csv"

    def record(self) -> Record | None:
        """None if there is none, or if the run has been extended since."""
        record = read_record(self.record_file) if exists(self.record_file) else None
        return record if record and record["step"] == (self.run.summary() or {}).get("result_index") else None

    def store(self, record: Record) -> None:
        """The table exists only while it agrees with the record."""
        with writing(self.table_file):
            self.table_file.unlink(missing_ok=True)
        write_record(self.record_file, record)
        if is_whole(record):
            shared = {"unit": Units.of_summary(self.run.summary() or {}).integral, "level": record["level"]}
            write_table(self.table_file, COLUMNS, (row._asdict() | shared for row in intervals(record)))


def is_whole(record: Record) -> bool:
    return all(record["ends"].get(name, {}).keys() == SIDES.keys() for name in record["values"])


def intervals(record: Record) -> Iterator[Interval]:
    for name, value in record["values"].items():
        ends = record["ends"][name]
        low, high = (sign * math.inf if (x := ends[side]["value"]) is None else x for side, sign in SIDES.items())
        notes = [_note(side, end) for side, end in ends.items()]
        if not low <= value <= high:
            notes.append(
                "The run's own value lies outside, because its step fits the data less closely. Trust the ends."
            )
        yield Interval(name, value, low, high, " ".join(dict.fromkeys(filter(None, notes))))


def table_lines(record: Record, summary: Mapping[str, Any]) -> list[list[str]]:
    """The head and the rows. The ends are rounded outwards, to about a hundredth of the width."""
    lines = [[labelled("integral", Units.of_summary(summary).integral), "value", "low", "high"]]
    for name, *numbers, _ in intervals(record):
        finite = [x for x in numbers if math.isfinite(x)]
        size = (max(finite) - min(finite)) or abs(numbers[0]) or 1.0
        place = math.floor(math.log10(max(size / 30, 1e-12 * max(map(abs, finite)))))
        ways = (ROUND_HALF_EVEN, ROUND_FLOOR, ROUND_CEILING)
        lines.append([name, *(_rounded(x, place, way) for x, way in zip(numbers, ways, strict=True))])
    return lines


def meaning_text(record: Record) -> str:
    return (
        f"With a probability of at least {100 * record['level']:g}%, every true integral lies between its low and its "
        f"high end. They are the least and the largest over all controls that keep the bounds and fit the data within "
        f"the {record['noise']} noise, so they include the regularisation's bias."
    )


def caveats(record: Record, summary: Mapping[str, Any]) -> list[tuple[str, bool]]:
    """Sentences, each with whether it is a warning."""
    found = [f"{row.name}: {row.note}" for row in intervals(record) if row.note]
    if record["verdict"] == "narrow":
        found.append(
            "Even the best control only just fits, which makes the intervals too narrow to trust. Either the noise was "
            "unusually large, or the model, the bounds or sigma are slightly wrong. Try a higher --level."
        )
    if fitted := summary.get("parameters"):
        found.append(f"The intervals take the fitted {', '.join(fitted)} as exact, and do not cover that uncertainty.")
    assumed = (
        "The intervals assume that the model, its mesh and the bounds are right, and that the noise is independent."
    )
    if dropped := summary.get("dropped"):
        assumed += f" They leave out the readings of {', '.join(dropped)}, as the run did."
    return [(assumed, False), *((text, True) for text in found)]


def no_fit_text(record: Record) -> str:
    """For the verdicts "none" and "not found"."""
    start = "No control within the bounds fits" if record["verdict"] == "none" else "No control was found that fits"
    return (
        f"{start} the data, so there is no interval: the best misfit is {record['misfit']:.4g} sigma, and noise stays "
        f"below {record['radius']:.4g} in {100 * record['level']:g}% of all cases. The model, the bounds or sigma must "
        "be wrong, unless the two numbers are close: then try a higher --level."
    )


def _rounded(x: float, place: int, way: str) -> str:
    """To a multiple of this power of ten."""
    if not math.isfinite(x):
        return str(x)
    rounded = Decimal(f"{x:.13g}").quantize(Decimal(1).scaleb(place), way)
    return format(rounded, "f" if -7 < place < 5 else "e") if rounded else "0"


def _note(side: str, end: Mapping[str, Any]) -> str:
    if end["missing"]:
        keys = " and ".join(f"control.{bound}" for bound in end["missing"])
        return (
            f"Nothing limits the {side} end, because the data cannot rule out a control of any size in some places. "
            f"Give {keys}."
        )
    return "" if end["is_tight"] else f"The search for the {side} end stopped early, so it may lie too far out."
