"""Reading text files as editors and spreadsheets save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.files import shown_name

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_PLAIN = {"\ufeff": "", "\u200b": "", "\r\r\n": "\n", "\r\n": "\n", "\r": "\n", "\u2212": "-"}
_PLAIN |= dict.fromkeys("\xa0\u2009\u202f", " ")


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{shown_name(path)}: cannot be read: {error.strerror}.") from None


def wide_encoding(raw: bytes) -> str | None:
    """The UTF-16 or UTF-32 codec that a mark or the first zero bytes reveal."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:16]
    if len(head) >= 4 and (not any(head[1::2]) or not any(head[::2])):
        return "utf-16-le" if head[0] else "utf-16-be"
    return None


def read_text(path: Path) -> str:
    """The file's text, with plain line ends and plain spaces."""
    raw = read_bytes(path)
    wide = wide_encoding(raw)
    try:
        text = raw.decode(wide or "utf-8")
    except UnicodeDecodeError:
        if wide:
            raise InputError(f"{shown_name(path)}: is cut short or is not text. Save it again as UTF-8.") from None
        # Every legacy code page agrees on keys and numbers. A name read wrongly is reported as unknown.
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{shown_name(path)}: is not a text file. Save it as plain text, such as CSV.")
    text = text.rstrip("\0\x1a")
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    return text


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its tables or lists are nested too deeply.") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:120] if place else ""
        raise InputError(f"{path}: is not valid TOML: {error}. {_toml_hint(line)}".strip()) from None


def _toml_hint(line: str) -> str:
    hints = {
        "[“”„‘’]": "Use straight quotes.",
        r"=\s*-?\d+,\d": "Write decimals with a point.",
        r"\\": "Write paths with forward slashes, or in single quotes.",
        r"=\s*(True|False|TRUE|FALSE)": "Write true and false in lower case.",
        r"=\s*-?\.\d|\d\.\s*$": "Put a digit on both sides of the decimal point.",
        r"=\s*[^\"'\[{\s]": "Put formulas, names and paths in quotes.",
    }
    hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line)), "")
    return f"The line is `{line}`. {hint}" if line else ""
