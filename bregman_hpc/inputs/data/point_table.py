"""CSV files of points and values."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bregman_hpc.errors import InputError, point_text, suggestion
from bregman_hpc.inputs.text import read_text

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

Row = tuple[int, list[str]]


def read_points(path: Path, dimension: int, column: str | None, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The distinct points, sorted, and their values."""
    lines = read_text(path).split("\n")
    try:
        delimiter = max(";\t,| ", key=lambda d: sum(_is_data(cells) for _, cells in _rows(lines[:500], d)))
        header, rows = _split_header(path, list(_rows(lines, delimiter)))
    except csv.Error as error:
        raise InputError(f"{path}: is not a CSV file: {error}.") from None
    width = max(len(header), len(rows[0][1]))
    for i, name in enumerate(header):  # a column of remarks holds no values
        numeric = any(_NUMBER.fullmatch(cells[i]) for _, cells in rows if i < len(cells))
        header[i] = name if numeric or width <= dimension + 1 or name in ("x", "y", "z", "value") else ""
    columns = _choose_columns(path, header, width, dimension, column)
    for line, cells in rows:
        if len(cells) > width or len(cells) <= max(columns):
            raise InputError(
                f"{path}, line {line}: has {len(cells)} values where {width} are expected. "
                "Look for an empty cell, or for a decimal comma in a file separated by commas."
            )
    table = _numbers(path, [(line, [cells[c] for c in columns]) for line, cells in rows], delimiter, decimal)
    points, first, inverse = np.unique(table[:, :-1], axis=0, return_index=True, return_inverse=True)
    twin = first[inverse.ravel()]
    for row in np.flatnonzero(table[:, -1] != table[twin, -1])[:1]:
        raise InputError(
            f"{path}, lines {rows[twin[row]][0]} and {rows[row][0]}: two values at {point_text(table[row, :-1])}. "
            "Keep one, or their mean."
        )
    return points, table[first, -1]


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, with their line numbers, without trailing empty cells."""
    lines = [line.strip() if delimiter == " " else line for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield reader.line_num, cells


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet's #N/A or #DIV/0! starts a damaged row, and no comment."""
    return cells[0].startswith("#") and not re.fullmatch(r"#([A-Z/0]+[!?]|N/?[AV]|#+)", cells[0] * (len(cells) > 1))


def _is_data(cells: list[str]) -> bool:
    return not _is_comment(cells) and sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= 2


def _split_header(path: Path, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Drop titles and comments. The header is the last row above the data that names x, or has their width."""
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if start is None:
        raise InputError(f"{path}: holds no rows of numbers. Expected columns such as x, y, value.")
    named = next((i for i, (_, cells) in enumerate(rows[:500]) if "x" in map(_name, cells)), -1)
    if named > start and named + 1 < len(rows) and len(rows[start][1]) != len(rows[named][1]):
        start = named + 1  # a title held numbers
    while start and _NUMBER.fullmatch(rows[start - 1][1][0]) and named < start - 1:
        start -= 1  # a damaged first row is data, and is reported as such
    above = [[_name(cell) for cell in cells[cells[0] == "#" :]] for _, cells in reversed(rows[:start])]
    header = next((names for names in above if "x" in names), None)
    header = header or next((names for names in above if len(names) == len(rows[start][1])), [])
    data = [row for row in rows[start:] if not _is_comment(row[1])]
    return header, [row for row in data if _is_data(row[1]) or [_name(cell) for cell in row[1]] != header]


def _name(cell: str) -> str:
    """A column's name without case, comment mark or unit: 'X [mm]' is 'x'."""
    return re.sub(r"\s*[(\[].*", "", cell.lstrip("# ")).strip().lower()


def _choose_columns(path: Path, header: list[str], width: int, dimension: int, column: str | None) -> list[int]:
    axes = list("xyz"[:dimension])
    if all(axis in header for axis in axes):
        for name in {*axes, _name(column or "value")}:
            if header.count(name) > 1:
                raise InputError(f"{path}: two columns are called '{name}'. Rename one.")
        coordinates = [header.index(axis) for axis in axes]
    elif width == dimension + 1 and all(header.index(axis) == i for i, axis in enumerate(axes) if axis in header):
        coordinates = list(range(dimension))
        if _name(column or "value") in header[:dimension]:
            raise InputError(f"{path}: the values do not come last, so name the coordinates {', '.join(axes)}.")
    else:
        raise InputError(
            f"{path}: has {width} columns{' (' + ', '.join(header) + ')' if header else ''}, but a {dimension}D mesh "
            f"needs {', '.join(axes)} and a value. Name them so in a header row."
        )
    others = [i for i in range(width) if i not in coordinates and header[i : i + 1] != [""]]
    names = {header[i]: i for i in others if i < len(header)}
    if column is not None:
        if _name(column) not in names:
            raise InputError(f"{path}: has no column '{column}'. {suggestion(column, names)}")
        return [*coordinates, names[_name(column)]]
    if "value" in names or len(others) == 1:
        return [*coordinates, names.get("value", others[0])]
    if not others:
        raise InputError(f"{path}: has coordinates, but no column of values.")
    if len(names) < len(others):
        raise InputError(f"{path}: its rows have more values than its header has names. Are the decimals commas?")
    raise InputError(f'{path}: say which column holds the values, with column = "...". {suggestion("", names)}')


def _numbers(path: Path, rows: list[Row], delimiter: str, decimal: str | None) -> np.ndarray:
    cells = [(line, cell) for line, row in rows for cell in row]
    for line, cell in cells:
        if not _NUMBER.fullmatch(cell):
            what = f"{cell!r} is not a plain number" if cell else "a cell is empty"
            raise InputError(f"{path}, line {line}: {what}. Correct it, or remove the row.")
    marked = {mark: [(line, cell) for line, cell in cells if mark in cell] for mark in ".,"}
    wrong = marked["." if decimal == "," else ","] if decimal else min(marked.values(), key=len)
    if wrong:
        raise InputError(
            f"{path}, line {wrong[0][0]}: {wrong[0][1]!r} does not use the file's decimal mark. "
            "Use one mark throughout, and no thousands separators."
        )
    doubtful = marked[","] or (marked["."] if delimiter == ";" else [])
    if not decimal and doubtful and all(_GROUPED.fullmatch(cell) for _, cell in doubtful):
        line, cell = doubtful[0]
        raise InputError(
            f"{path}, line {line}: {cell!r} may have decimals or a thousands separator. "
            f'Add decimal = "{cell[-4]}" beside the file name, or save without separators.'
        )
    plain = str.maketrans(",dD", ".ee")
    values = np.array([float(cell.translate(plain)) for _, cell in cells])
    for index in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"{path}, line {cells[index][0]}: holds {cells[index][1]}. Correct it, or remove the row.")
    return values.reshape(len(rows), -1)
