"""Rows of results, rounded for people: on a terminal and in LaTeX."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from bregman_hpc.runs.history import Row

# The column of an integral has this before its name.
INTEGRAL = "integral_"
_HEADINGS = {
    "relative_error": "rel. error",
    "difference_order": "order",
    "state_order": "order",
    "state_difference_order": "order",
    "peak_memory": "MiB",
    "pde_solves": "PDE solves",
}


def integral_columns(integrals: Mapping[str, float] | None) -> Row:
    return {INTEGRAL + name: value for name, value in (integrals or {}).items()}


def _cell(column: str, value: Any) -> str:
    if value is None:
        return "-"
    if column == "peak_memory":
        return f"{value / 2**20:.0f}"
    if not isinstance(value, float):
        return str(value)
    if column == "relative_error":
        return f"{100 * value:.3g}%"
    if column.endswith(("order", "seconds")) and not column.startswith(INTEGRAL):
        return f"{value:.2f}"
    return format(value, ".3e" if column.startswith("state_") or column == "difference" else ".6g")


def text_table(columns: Sequence[str], rows: Sequence[Row]) -> str:
    return aligned(rounded_lines(columns, rows))


def aligned(lines: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def latex_table(columns: Sequence[str], rows: Sequence[Row]) -> str:
    """For columns of numbers. It needs no package."""
    head, *body = (
        " & ".join(re.sub(r"^([-\d.]+)e\+?(-?)0?(\d+)$", r"$\1 \\cdot 10^{\2\3}$", _tex(text)) for text in line)
        + r" \\"
        for line in rounded_lines(columns, rows)
    )
    begin = rf"\begin{{tabular}}{{{'r' * (head.count(' & ') + 1)}}}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def _tex(text: str) -> str:
    """A user's name stays text."""
    text = re.sub(r"[\\{}^~<>|]", lambda match: rf"\texttt{{\char{ord(match[0])}}}", text)
    return re.sub(r"[$&#_%]", r"\\\g<0>", text)


def rounded_lines(columns: Sequence[str], rows: Sequence[Row]) -> list[list[str]]:
    """The headings and the cells, without columns that are empty throughout."""
    used = [column for column in columns if any(row.get(column) is not None for row in rows)] or columns
    head = [_HEADINGS.get(column, column.replace("_", " ")) for column in used]
    return [head, *([_cell(column, row.get(column)) for column in used] for row in rows)]
