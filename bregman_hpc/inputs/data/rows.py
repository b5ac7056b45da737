"""From the rows of a text file or a sheet to a table: which are titles, which is the header, and which are data."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data import names
from bregman_hpc.inputs.data.readings import Request, numbered_place
from bregman_hpc.inputs.data.spelling import is_gap, is_number
from bregman_hpc.inputs.data.stamps import is_stamp
from bregman_hpc.inputs.data.table import Column, DataTable

# The number of a line, and its cells without trailing empty ones.
Row = tuple[int, list[str]]

# The header is looked for in this many rows.
HEAD = 500
# A spreadsheet's #N/A or #DIV/0! starts a damaged row, and no comment.
_SHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/?[AV]|#+)")
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|median|min(imum)?|max(imum)?|count"
    r"|st(d|andard)?[ ._]?dev\w*|std)[.:]?"
)


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "%", "//", "!")) and not (len(cells) > 1 and _SHEET_ERROR.fullmatch(cells[0]))


def is_entry(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def is_data(cells: list[str], least: int = 2) -> bool:
    if len(cells) < 2 or (is_comment(cells) and not re.fullmatch(r"#\d+", cells[0])):
        return False
    return len(list(islice(filter(is_entry, cells), least))) == least


def uncommented(cell: str) -> str:
    return re.sub(r"(?i)^([#%!\s]|//)*(variables\s*=\s*)?", "", cell).strip('"')


def table_of(
    request: Request,
    rows: Iterable[Row],
    kind: str,
    word: str,
    splits: Callable[[Row], Iterable[list[str]]] = lambda row: [],
    separator: str = "",
) -> DataTable:
    """`word` is what the format calls a row. `splits` gives other ways to cut a header into names."""
    rows = iter(rows)
    head = list(islice(rows, HEAD))
    while head and not any(is_data(cells, 1) for _, cells in head[-HEAD:]) and (more := list(islice(rows, HEAD))):
        head += more
    start = _start(head, request.sensors)
    widths = [len(cells) for _, cells in head[start:] if not is_comment(cells)] or [len(head[start][1])]
    width = Counter(widths).most_common(1)[0][0]
    above, header = _header(list(_candidates(head[:start], width, splits, separator)), width, request.sensors)
    # A damaged first row is data, and is reported as such.
    while start > above + 1 and _is_damaged(head[start - 1][1], bool(header)):
        start -= 1
    if start > above + 1 and len(head[start - 1][1]) == len(header):
        header = _with_units(header, head[start - 1][1])
    for _, cells in head[above + 1 : start] if header else []:
        if names.is_time(below := uncommented(" ".join(cells))):  # as OpenFOAM writes 'Time' under 'Probe'
            header = [below, *header[1:]]
    repeated, body = [cells for _, cells in head[:start]], head[start:] + list(rows)
    while len(body) > 1 and _SUMMARY.fullmatch(names.bare_name(label := next(filter(None, body[-1][1])))):
        if label in request.sensors:
            break
        kind += f" (without '{label}' in {word} {body.pop()[0]})"
    lines, columns = _columns(body, header, repeated, word, separator)
    if request.sensors and separator == " " and not any(columns[-1]) and not names.is_remark(header[-1]):
        raise InputError(
            f"its header has more words than its rows have values ({', '.join(header[:12])}). Names that hold spaces "
            "or run together cannot be told apart. Export it as CSV, or give all its sensors under their full names."
        )
    table = DataTable(
        kind,
        header + [""] * (len(columns) - len(header)),
        columns,
        partial(numbered_place, word, lines),
        request.keys.get("decimal"),
        commas_likely=separator == ";",
    )
    if header and len(columns) > len(header) and not {"columns", "layout"} & set(request.keys):
        _require_aligned(table, len(header), separator)
    return table


def _is_header(cells: list[str]) -> bool:
    """Whether a row names a coordinate, the time or the sensors, as a title does not."""
    cells = [uncommented(cell) for cell in cells]
    return len(cells) > 1 and any(names.axis_of(c) or names.is_time(c) or names.is_label(c) for c in cells)


def _sensors_named(cells: list[str], sensors: Sequence[str]) -> int:
    """How many sensors a row names, if that is more than the one of a single reading."""
    text = " ".join(cells).lower()
    count = sum(bool(names.matches(name, cells)) for name in sensors[:HEAD] if name.lower() in text)
    return count if count > 1 or _is_header(cells) else 0


def _start(head: list[Row], sensors: Sequence[str]) -> int:
    """The first row of data, after titles, which may hold numbers too."""
    data = [i for i, (_, cells) in enumerate(head) if is_data(cells)]
    data = data or [i for i, (_, cells) in enumerate(head) if is_data(cells, 1)]
    if not data:
        raise InputError("holds no rows of numbers. Expected columns such as x, y, value.")
    shapes = {i: (len(head[i][1]), is_entry(head[i][1][0])) for i in data}
    usual = Counter(reversed(shapes.values())).most_common(1)[0][0]
    first = next(i for i in data if shapes[i] == usual)
    for i in reversed(range(first)):
        cells = head[i][1]
        is_numbered = len(cells) >= usual[0] and (names.is_time(cells[0]) or _sensors_named(cells, sensors) > 1)
        if _is_header(cells) and (not is_data(cells) or is_numbered):
            return next(j for j in data if j > i)
    full = [i for i in data if shapes[i][0] == usual[0] and 2 * sum(map(is_entry, head[i][1])) > usual[0]]
    return next(i for i in data if i == first or i in full or shapes[i][1])


def _candidates(
    above: list[Row], width: int, splits: Callable[[Row], Iterable[list[str]]], separator: str
) -> Iterator[tuple[int, list[str]]]:
    """The ways to read each row as names, from the data upwards."""
    for i in reversed(range(max(len(above) - HEAD, 0), len(above))):
        for cells in (*splits(above[i]), above[i][1]):
            is_name = cells[:1] == ["#"] and separator not in (" ", "\t")  # that of the rows' numbers
            if cells and cells[0] and not uncommented(cells[0]) and len(cells) != width and not is_name:
                cells = cells[1:]
            if cells and not cells[0].endswith(":"):
                yield i, [uncommented(cells[0]) or cells[0], *cells[1:]]


def _header(candidates: list[tuple[int, list[str]]], width: int, sensors: Sequence[str]) -> tuple[int, list[str]]:
    """The row that names the sensors, or else a coordinate or the time, or else has the data's width."""
    wide = [(_sensors_named(cells, sensors), -len(cells), i, cells) for i, cells in candidates if len(cells) >= width]
    if sensors and wide and (best := max(wide, key=lambda entry: entry[:3]))[0]:
        return best[2:]
    tests: list[Callable[[list[str]], bool]] = [
        lambda cells: len(cells) == width and _is_header(cells),
        lambda cells: any(name.strip().lower() == "x" for name, _ in map(names.split_unit, cells)) and len(cells) > 1,
        lambda cells: len(cells) == width and not _is_damaged(cells, False) and not all(map(_is_unit, cells)),
        lambda cells: _is_header(cells) and not any(map(is_entry, cells)) and _may_be_short(cells, width),
    ]
    for test in tests:
        for i, cells in candidates:
            if test(cells):
                return i, cells
    return -1, []


def _may_be_short(cells: list[str], width: int) -> bool:
    """A short row that names no coordinate is a title, such as 'Name, Plate'."""
    return len(cells) > width or any(map(names.axis_of, cells))


def _is_unit(cell: str) -> bool:
    return bool(re.fullmatch(r"[(\[].*[)\]]|s|K|°C|-|", cell)) or cell in names.LENGTHS


def _with_units(header: list[str], below: list[str]) -> list[str]:
    """The names, with the units of a row of their own."""
    if not any(cell and _is_unit(cell) for cell in below):
        return header
    units = [cell.strip("#% ()[]") for cell in below]
    return [f"{name} [{unit}]" if name and unit else name for name, unit in zip(header, units, strict=True)]


def _is_damaged(cells: list[str], below_header: bool) -> bool:
    if is_comment(cells):
        return False
    return is_entry(cells[0]) or ((below_header or is_gap(cells[0])) and any(map(is_number, cells)))


def _columns(
    rows: Iterable[Row], header: list[str], repeated: list[list[str]], word: str, separator: str
) -> tuple[list[int], list[Column]]:
    lines: list[int] = []
    flat: list[str] = []
    width = len(header)
    numbered = bool(header) and names.is_label(header[0])  # a sensor may be called #1
    for line, cells in rows:
        if not cells[0][:1].isdigit():
            if is_comment(cells) and not (numbered and re.fullmatch(r"#\d+", cells[0])):
                continue
            if cells in repeated:
                continue
        if not lines:
            width = max(width, len(cells))
        if len(cells) != width:
            if len(cells) > width or (separator == " " and not _lacks_remark(cells, flat[-width:], width)):
                raise InputError(
                    f"{word} {line}: has {len(cells)} values where {width} are expected. "
                    "Look for an empty cell, or for a decimal comma in a file separated by commas."
                )
            cells = cells + [""] * (width - len(cells))
        lines.append(line)
        flat += cells
    if not lines:
        raise InputError("holds no rows of numbers. Expected columns such as x, y, value.")
    return lines, [flat[i::width] for i in range(width)]


def _lacks_remark(cells: list[str], previous: list[str], width: int) -> bool:
    """Between spaces an empty cell cannot be seen, so a row may be short only of what held no number before."""
    return not any(map(is_number, previous[len(cells) : width]))


def _require_aligned(table: DataTable, named: int, separator: str) -> None:
    """Where the header is short, its names may belong to other columns than the first."""
    if not any(table.has_numbers(i) for i in range(named, len(table.names))):
        return
    split_decimals = separator == "," and not any("." in cell for i in range(named) for cell in table.texts(i, HEAD))
    if split_decimals or table.counts_rows(0) or not table.has_numbers(0) or not any(map(names.is_value, table.names)):
        raise InputError(
            f"its rows have {len(table.names)} values, but its header has {named} names. Are the decimals commas? "
            "If not, name every column, or give the numbers of the coordinates and the value with columns = [...]."
        )
