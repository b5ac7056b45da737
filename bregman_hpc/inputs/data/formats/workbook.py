"""Excel workbooks. A formula counts by the value that was saved with it."""

import datetime
import re
import zipfile
from collections.abc import Collection, Iterator
from decimal import Decimal
from functools import partial
from itertools import islice
from typing import Any

import openpyxl

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.inputs.data import names
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.data.rows import HEAD, Row, is_data, table_of
from bregman_hpc.inputs.data.spelling import UNCOMPUTED
from bregman_hpc.inputs.data.table import DataTable

_LAST_ROW = 2**20


def read(request: Request) -> DataTable:
    with zipfile.ZipFile(request.path) as archive:
        request.require_room("its sheets", [sum(member.file_size for member in archive.infolist())], 4)
        texts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", text) for text in texts)
    with request.path.open("rb") as stream:
        load = partial(openpyxl.load_workbook, stream, read_only=True, keep_links=False)
        sheets, written = load(data_only=True).worksheets, load() if has_formulas else None
        if "sheet" in request.keys:
            sheets = [sheets[names.position(request.keys["sheet"], [sheet.title for sheet in sheets], "sheet")]]
        for least in (2, 1):
            if len(sheets) > 1:
                sheets = [sheet for sheet in sheets if _rows_of_data(request, sheet, least) > 1] or sheets
        if len(sheets) != 1:
            titles = suggestion("", [sheet.title for sheet in sheets])
            raise InputError(f'say which sheet holds the data, with sheet = "...". {titles}')
        sheet = sheets[0]
        lacking = _uncomputed(request, sheet, written[sheet.title]) if written else set()
        return table_of(request, _rows(request, sheet, lacking), f"workbook, sheet '{sheet.title}'", "row")


def _uncomputed(request: Request, sheet: Any, written: Any) -> set[tuple[int, int]]:
    """The rows and columns of formulas without a result. Scripts save none, or else 0 for every formula."""
    results = {
        (formula.row, formula.column): result.value
        for rows in zip(_cells(request, written), _cells(request, sheet), strict=True)
        for formula, result in zip(*rows, strict=True)
        if formula.data_type == "f" and (result.value is not None or result.data_type == "n")
    }
    is_computed = any(results.values())
    return {place for place, value in results.items() if value is None or not is_computed}


def _rows_of_data(request: Request, sheet: Any, least: int) -> int:
    return sum(is_data(cells, least) for _, cells in islice(_rows(request, sheet), HEAD))


def _cells(request: Request, sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # the size that a sheet states may be wrong
    total = 0
    for number, row in enumerate(islice(sheet.iter_rows(), _LAST_ROW), 1):
        total += len(row)
        if number % 100 == 0:
            request.require_room("its cells", [total], 64)
        yield row


def _rows(request: Request, sheet: Any, lacking: Collection[tuple[int, int]] = ()) -> Iterator[Row]:
    """The rows that hold anything."""
    for number, row in enumerate(_cells(request, sheet), 1):
        cells = [UNCOMPUTED if (number, i) in lacking else _text(cell.value) for i, cell in enumerate(row, 1)]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _text(value: Any) -> str:
    """A true number is written without a decimal mark, so that it agrees with either mark in cells of text."""
    if isinstance(value, float) and abs(value) < float("inf"):
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return str(int(value)) if value.is_integer() else f"{'-' if sign else ''}{''.join(map(str, digits))}e{exponent}"
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else " ".join(str(value).replace("\u2212", "-").split())
