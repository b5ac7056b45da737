"""Text tables: CSV in its dialects, and what COMSOL, ParaView, Fluent, loggers and numpy.savetxt write."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.data.rows import HEAD, Row, is_data, is_entry, table_of, uncommented
from bregman_hpc.inputs.data.stamps import HALF_DAY
from bregman_hpc.inputs.data.table import DataTable
from bregman_hpc.inputs.text import read_text

_WORD = re.compile(rf'"[^"]*"|(?:\d{{4}}-\d\d-\d\d )?\d\d?:\S+(?: (?i:{HALF_DAY})(?!\S))?|\S+')


def read(request: Request) -> DataTable:
    request.require_room("its text", [request.path.stat().st_size], 10)
    lines = read_text(request.path).split("\n")
    if lines[0].startswith("LabVIEW Measurement"):
        return _labview(request, lines)
    sample = lines[:HEAD] + lines[HEAD:][-HEAD:]
    separator = _separator(sample)
    if separator == " " and any(" + " in line and is_data(line.split()) for line in sample):
        lines = [re.sub(r"(?<!\S)([+-]) +(?=\d)", r"\1", line) for line in lines]
    # Before a tab, # starts a comment, unless the line has a cell for each of those in rows that are numbered.
    tabs = Counter(line.count("\t") for line in sample if re.match(r"\d+\t", line))
    for i, line in enumerate(lines[:HEAD]):
        if re.match(r'"?#"?\t', line) and 2 * tabs[line.count("\t")] > max(len(sample) - i, 2):
            lines[i] = line.replace("#", "No.", 1)

    def splits(row: Row) -> Iterable[list[str]]:
        line = lines[row[0] - 1]
        if separator != " " and len(row[1]) > 1 and '"' in line:
            return []
        return [
            cells for cells in _splits(line, request.sensors) if separator in ", " or separator not in "".join(cells)
        ]

    return table_of(request, _rows(lines, separator), "text table", "line", splits, separator)


def _labview(request: Request, lines: list[str]) -> DataTable:
    """The settings above the names hold numbers and dates. They also give the times, if X_Value is empty."""
    rows = list(_rows(lines, "\t" if "\t" in "".join(lines[:3]) else ","))
    starts = [i for i, (_, cells) in enumerate(rows) if cells[0] == "X_Value"]
    if not starts:
        raise InputError("has no row of names that starts with X_Value. Save it with its headers.")
    if len(starts) > 1:
        raise InputError(f"line {rows[starts[1]][0]}: starts a second segment. Save it with one header only.")
    settings = {cells[0]: {cell.replace(",", ".") for cell in cells[1:] if cell} for _, cells in rows[: starts[0]]}
    (line, header), *body = rows[starts[0] :]
    spacing = [settings.get(key, set()) for key in ("X0", "Delta_X", "Samples")]
    if not any(cells[0] for _, cells in body) and all(len(values) == 1 for values in spacing):
        first, step, count = (float(values.pop()) for values in spacing)
        if count == len(body) and step >= 1e-3:  # it has only six decimals
            body = [(n, [f"{round((first + i * step) * 1e9)}e-9", *cells[1:]]) for i, (n, cells) in enumerate(body)]
    header = ["Time (X_Value)" if name == "X_Value" and "X_Value" not in str(request.keys) else name for name in header]
    return table_of(request, [(line, header), *body], "LabVIEW table", "line")


def _separator(lines: list[str]) -> str:
    """Commas and spaces also occur inside cells, so they count only where no other mark cuts the rows."""
    tried = {mark: list(_rows(lines, mark, strict=False)) for mark in ";\t|, "}
    for least in (2, 1):
        data = {mark: [cells for _, cells in rows if is_data(cells, least)] for mark, rows in tried.items()}
        most = max(map(len, data.values()))
        if most > min(map(len, tried.values())) // 20 or least == 1:
            break
    for mark in ";\t|":
        if most and len(data[mark]) >= 0.8 * most:
            return mark
    return max(
        ", ", key=lambda mark: sum(sum(map(str.isdigit, cell)) for row in data[mark] for cell in row if is_entry(cell))
    )


def _rows(lines: list[str], separator: str, strict: bool = True) -> Iterator[Row]:
    """The rows that hold anything. A quoted cell may go on over several lines, unless this is just a trial."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if separator == " ":
            cells = [word.strip('"') for word in _WORD.findall(line)] if '"' in line or ":" in line else line.split()
        elif '"' in line:
            more = (rest for _, rest in numbered) if strict and not line.startswith(("#", "%")) else iter(())
            cells = _quoted(number, line, more, separator, strict)
        else:
            cells = line.split(separator)
            if " " in line or "\t" in line:
                cells = list(map(str.strip, cells))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _quoted(number: int, line: str, more: Iterator[str], separator: str, strict: bool) -> list[str]:
    def feed() -> Iterator[str]:
        yield line + "\n"
        for rest in more:
            yield rest + "\n"
            if '"' not in rest and is_data(rest.split(separator)):
                raise csv.Error("a quotation mark is never closed")

    try:
        return [cell.strip() for cell in next(csv.reader(feed(), delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        if strict:
            raise InputError(f"line {number}: is not CSV: {error}.") from None
        return []


def _splits(line: str, sensors: Sequence[str]) -> Iterator[list[str]]:
    """Ways to cut a header that is not separated as its data are, or whose names hold spaces."""
    line = uncommented(line.strip()) if line.lstrip()[:1] != '"' else line.strip()
    if line.count('"') % 2:
        line = f'"{line}"'.replace('""', '"')
    for mark in ";\t,":
        if mark in line:
            yield [cell.strip(' "') for cell in re.split(mark + r"(?![^(]*\))", line.rstrip(mark))]
    if not re.search(r"[;,](?![^(]*\))", line):
        yield [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line)]
        # A unit, or COMSOL's '@ t=1', belongs to the name before it.
        name = r'"[^"]*"|[^\s(\[]+(?:\s*\([^)]*\)+|\s*\[[^\]]*\]|\s+(?:/|in|@)\s+[^\s(\[]+|[^\s(\[]+)*'
        yield [cell.strip('"') for cell in re.findall(name, line[:100_000])]
    if sensors:
        yield [cell.strip() for cell in re.split(",(?! )", line)]  # a comma before a space may belong to a name
        yield re.findall(r"(?i)date +time\b|\S+", line)
    if spaced := sorted((name for name in sensors if " " in name and name in line), key=len, reverse=True):
        # COMSOL's long names run together.
        cells = re.split(rf"({'|'.join(map(re.escape, spaced))})(?!\d)|\s{{2,}}", line)
        yield [cell.strip() for cell in cells if cell and cell.strip()]
