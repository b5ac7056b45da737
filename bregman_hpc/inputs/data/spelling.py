"""Numbers as people spell them: with either decimal mark, and with separators between the thousands."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from bregman_hpc.errors import InputError


def _spelled(mark: str, separators: str) -> str:
    whole = rf"[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+(?:[{mark}]\d*)?"
    return rf"(?:[+-] *)?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?|{whole}|(?i:nan|inf(?:inity)?))"


_WITH_MARK = {".": re.compile(_spelled(".", ", '’"), re.ASCII), ",": re.compile(_spelled(",", ". '’"), re.ASCII)}
# What stands in a workbook's cell whose formula has no result.
UNCOMPUTED = "=formula"
_NUMBER = re.compile("|".join([*(pattern.pattern for pattern in _WITH_MARK.values()), UNCOMPUTED]), re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GAP = re.compile(r"|-+|[–—?]|#?n/?[av]|n\.a\.|null|none|missing", re.IGNORECASE)
# An instrument's or a spreadsheet's mark, such as BURNOUT, +++++, Err2 or #DIV/0!
_WORD = re.compile(r"\D*|[#+-]?[^\W\d]{2}.*")
_PLAIN = {
    ".": str.maketrans("dD", "ee", ", '’"),
    ",": str.maketrans("dD,", "ee.", ". '’"),
}


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and not cell.endswith(",")


def is_gap(cell: str) -> bool:
    return bool(_GAP.fullmatch(cell))


def shown_mark(columns: Iterable[Sequence[str]]) -> str | None:
    """The decimal mark that most cells can only be read with, if any shows one."""
    votes = {".": 0, ",": 0}
    for column in columns:
        marked = (cell for cell in column if "." in cell or "," in cell)
        fitting = ([mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(cell)] for cell in marked)
        for marks in islice((marks for marks in fitting if len(marks) == 1), 1000):
            votes[marks[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def parse(cells: Sequence[str], place: Callable[[int], str], mark: str | None, stated: bool, words: bool) -> np.ndarray:
    """A column as numbers, with NaN in its gaps, which may hold any `words` if that is allowed.

    `mark` is the decimal mark, which the user may have `stated`.
    """
    if mark is None:
        for row, cell in enumerate(cells):
            if _EITHER.fullmatch(cell):
                raise _doubtful(place(row), cell)
    text, mark = "\n".join(cells), mark or "."
    other = "," if mark == "." else "."
    if other not in text and "_" not in text and text.isascii() and text.count("\n") == len(cells) - 1:
        is_plain = " " not in text and "," not in text
        plain = cells if is_plain else re.sub("(?<=[+-]) +", "", text).replace(",", ".").split("\n")
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in plain])
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if _WITH_MARK[mark].fullmatch(cell):
            values[row] = float(cell.translate(_PLAIN[mark]))
        elif cell == UNCOMPUTED:
            raise InputError(
                f"{place(row)}: holds a formula that was never computed. Open the workbook in a spreadsheet, "
                "recalculate it, and save it; or save the values themselves."
            )
        elif is_number(cell):
            raise InputError(f"{place(row)}: {cell!r} does not use the file's decimal mark. Use one mark throughout.")
        elif not is_gap(cell) and not (words and _WORD.fullmatch(cell)):
            cure = ' If it marks a missing reading, add missing = "skip".' if _WORD.fullmatch(cell) else ""
            raise InputError(f"{place(row)}: {cell[:40]!r} is not a plain number. Correct it, or remove the row.{cure}")
    # A lone 1,250 among decimal points may be a slip. 1,250.5 or 1,250,000 in its column shows that it is not.
    grouped = [(row, cell) for row, cell in enumerate(cells) if other in cell and is_number(cell)]
    if grouped and not stated and all(_EITHER.fullmatch(cell) for _, cell in grouped):
        raise _doubtful(place(grouped[0][0]), grouped[0][1])
    return values


def _doubtful(place: str, cell: str) -> InputError:
    other = "," if cell[-4] == "." else "."
    return InputError(
        f"{place}: {cell!r} may have decimals or a thousands separator. Beside the file name, add "
        f'decimal = "{cell[-4]}" for the first, or decimal = "{other}" for the second.'
    )
