"""Named columns, of whatever format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data import spelling

Column = list[str] | np.ndarray


@dataclass(frozen=True)
class DataTable:
    """A column holds text, or an array of numbers. Its name is empty if it has none.

    `place` says where a row stands in the file. `commas_likely` marks a file whose kind goes with decimal commas.
    """

    format: str
    names: list[str]
    columns: list[Column]
    place: Callable[[int], str]
    decimal: str | None = None
    commas_likely: bool = False

    def __len__(self) -> int:
        return len(self.columns[0])

    def label(self, column: int) -> str:
        return f"'{self.names[column]}'" if self.names[column] else f"column {column + 1}"

    def has_numbers(self, column: int) -> bool:
        cells = self.columns[column]
        return isinstance(cells, np.ndarray) or any(map(spelling.is_number, cells))

    def is_blank(self, column: int) -> bool:
        return not isinstance(self.columns[column], np.ndarray) and not any(self.columns[column])

    def counts_rows(self, column: int) -> bool:
        """Whether the column reads 0, 1, 2, ... or 1, 2, 3, ..."""
        cells = self.texts(column, 1000)
        return len(cells) > 3 and any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))

    def texts(self, column: int, limit: int | None = None) -> list[str]:
        cells = self.columns[column][:limit]
        return [f"{x:.15g}" for x in cells] if isinstance(cells, np.ndarray) else cells

    def first(self, column: int) -> str:
        """The first cell that is not empty."""
        return next(filter(None, self.texts(column, 1000)), "")

    def numbers(self, columns: Sequence[int], words: bool = False) -> list[np.ndarray]:
        """These columns as numbers, with NaN in their gaps. With `words`, any word is a gap."""
        return [
            cells
            if isinstance(cells, np.ndarray)
            else spelling.parse(cells, self.place, self._mark, bool(self.decimal), words)
            for cells in (self.columns[i] for i in columns)
        ]

    def require(self, good: np.ndarray, column: int, cure: str = "Correct it, or remove the row.") -> None:
        """Refuse the first cell of this column that is not `good`."""
        if not good.all():
            row = int(np.argmin(good))
            cell = self.columns[column][row]
            fault = "a cell is empty" if isinstance(cell, str) and not cell else f"holds {cell}"
            raise InputError(f"{self.place(row)}: {fault} under {self.label(column)}. {cure}")

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark, or None if 1,250 could be read either way."""
        texts = [cells for cells in self.columns if not isinstance(cells, np.ndarray)]
        with_commas = (cell for cells in texts if "," in "".join(cells) for cell in cells if "," in cell)
        if self.decimal or self.commas_likely or any(map(spelling.is_number, with_commas)):
            return self.decimal or spelling.shown_mark(texts)
        return "."
