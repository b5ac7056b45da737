"""Rows of results, rounded for people: on a terminal, in LaTeX and in HTML."""

import html
import re
from collections.abc import Sequence
from typing import Any

from bregman_hpc.runs.history import Row

_HEADINGS = {
    "difference_order": "order",
    "state_order": "order",
    "state_difference_order": "order",
    "peak_memory": "MiB",
    "pde_solves": "PDE solves",
}


def cell(column: str, value: Any) -> str:
    if value is None:
        return "-"
    if column == "peak_memory":
        return f"{value / 2**20:.0f}"
    if not isinstance(value, float):
        return str(value)
    if column.endswith(("order", "seconds")):
        return f"{value:.2f}"
    return format(value, ".3e" if column.startswith("state_") or column == "difference" else ".6g")


def text_table(columns: Sequence[str], rows: Sequence[Row]) -> str:
    lines = _lines(columns, rows)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def latex_table(columns: Sequence[str], rows: Sequence[Row]) -> str:
    """For columns of numbers. It needs no package."""
    head, *body = (
        " & ".join(re.sub(r"^([-\d.]+)e\+?(-?)0?(\d+)$", r"$\1 \\cdot 10^{\2\3}$", text) for text in line) + r" \\"
        for line in _lines(columns, rows)
    )
    begin = rf"\begin{{tabular}}{{{'r' * (head.count('&') + 1)}}}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def html_table(columns: Sequence[str], rows: Sequence[Row]) -> str:
    lines = (
        "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in line)
        for tag, line in zip(["th"] + ["td"] * len(rows), _lines(columns, rows), strict=True)
    )
    return '<div class="wide"><table>\n' + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table></div>"


def _lines(columns: Sequence[str], rows: Sequence[Row]) -> list[list[str]]:
    """The headings and the cells, without columns that are empty throughout."""
    used = [column for column in columns if any(row.get(column) is not None for row in rows)] or columns
    head = [_HEADINGS.get(column, column.replace("_", " ")) for column in used]
    return [head, *([cell(column, row.get(column)) for column in used] for row in rows)]
