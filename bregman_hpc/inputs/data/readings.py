"""What a reader is asked for, and the plain type in which every format's field ends."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bregman_hpc.errors import InputError, suggestion

# A file may unpack to this many bytes, or else to this many times its size.
_ALWAYS_ALLOWED = 2**29
_EXPANSION = 200


@dataclass(frozen=True)
class Request:
    """A file, the keys beside its name, and the lowest and highest corner of the mesh.

    `sensors` are the names that the file is expected to use, and `end` is the end of the problem's time.
    """

    path: Path
    keys: Mapping[str, Any]
    box: np.ndarray
    sensors: Sequence[str] = ()
    end: float | None = None
    kept: dict[str, Any] = field(default_factory=dict)  # by a reader, from one frame of the file to the next

    @property
    def dimension(self) -> int:
        return self.box.shape[1]

    @property
    def wanted(self) -> str | None:
        """The array that the user named."""
        name = self.keys.get("name", self.keys.get("column"))
        return name if isinstance(name, str) else None

    def require_room(self, what: str, shape: Iterable[int], item: int = 8) -> None:
        """Refuse, before anything is allocated, what a damaged or hostile header claims."""
        size = item * math.prod(int(n) for n in shape)
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if size > min(memory / 3, max(_ALWAYS_ALLOWED, _EXPANSION * self.path.stat().st_size)):
            raise InputError(
                f"{what} would take {size / 2**30:.3g} GiB of memory, which is too large for this file or this "
                "machine. If the file is not damaged, save a part of it, or a coarser copy."
            )

    def step(self, count: int, what: str, labels: Sequence[object] = ()) -> int:
        """Which of `count` steps or slices the key `index` picks. `labels` are their times or depths."""
        index = self.keys.get("index", 0 if count == 1 else None)
        if not isinstance(index, int) or not -count <= index < count:
            raise InputError(
                f"holds {count} {what}{choices(labels)}. Say which with index = N beside the file name, from 0 to "
                f"{count - 1}, or -1 for the last."
            )
        return index % count

    def choose(self, names: Iterable[str], what: str) -> str:
        """The name that the key `name` picks, or the only one."""
        names = list(names)
        if self.wanted is None:
            if len(names) == 1:
                return names[0]
            raise InputError(f'say which {what} holds the values, with name = "...". {suggestion("", names)}')
        matches = [name for name in names if name.lower() == self.wanted.lower()]
        if self.wanted not in names and len(matches) != 1:
            raise InputError(f"has no {what} '{self.wanted}'. {suggestion(self.wanted, names)}")
        return self.wanted if self.wanted in names else matches[0]


@dataclass(frozen=True)
class Readings:
    """Values on a grid with `axes`, or at `points`, or on `cells`, which are simplices of those points.

    Values by cell have `owners`: for each simplex, the number of the cell that it was cut from.
    A gap is NaN. `how` tells the user how the file was understood, `place` says where a value stands in it, and
    `unit` is the one that it states for its coordinates.
    """

    how: str
    values: np.ndarray
    axes: list[np.ndarray] | None = None
    points: np.ndarray | None = None
    cells: np.ndarray | None = None
    owners: np.ndarray | None = None
    place: Callable[[int], str] = "point {}".format
    unit: str = ""


def choices(labels: Sequence[object]) -> str:
    listed = [f"{i}: {label}" for i, label in enumerate(labels)]
    return f" ({', '.join(listed if len(listed) < 13 else [*listed[:8], '...', listed[-1]])})" if listed else ""


def index_place(shape: tuple[int, ...], number: int) -> str:
    return f"index {list(map(int, np.unravel_index(number, shape)))}"


def numbered_place(word: str, numbers: Sequence[int], row: int) -> str:
    return f"{word} {numbers[row]}"


def grid_points(axes: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def varying(coordinates: Iterable[np.ndarray]) -> list[int]:
    """The axes along which points spread by more than rounding."""
    columns = [np.asarray(column, dtype=float) for column in coordinates]
    widths = [np.ptp(column) for column in columns]
    return [i for i, column in enumerate(columns) if widths[i] > 1e-12 * max(*widths, np.abs(column).max())]
