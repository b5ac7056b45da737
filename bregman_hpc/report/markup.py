"""Pieces of HTML, in which users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape


def paragraph(text: str, warning: bool = False) -> str:
    return f'<p class="warning">{escape(text)}</p>' if warning else f"<p>{escape(text)}</p>"


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Of numbers. It scrolls sideways where it is too wide."""
    lines = _line("th", head) + "".join(_line("td", texts) for texts in rows)
    return f'<div class="wide"><table>\n{lines}</table></div>'


def facts(rows: Iterable[tuple[str, str]]) -> str:
    return "<dl>\n" + "".join(f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>\n" for name, text in rows) + "</dl>"


def _line(tag: str, texts: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>\n"
