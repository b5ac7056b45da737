"""The site file: what a cluster's jobs have in common."""

import os
import re
import shlex
from pathlib import Path
from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec import checks
from bregman_hpc.inputs.text import read_toml
from bregman_hpc.runs.durations import clock, seconds

SITE = "BREGMAN_HPC_SITE"

Site = dict[str, Any]


def _line(value: Any) -> str:
    line = checks.text(str(value) if type(value) is int else value)
    if not line.isprintable():
        raise InputError(f"must be one line of text, not {value!r}.")
    return line


def _words(value: Any) -> str:
    try:
        shlex.split(line := _line(value))
    except InputError:
        raise
    except ValueError:
        raise InputError(f"has an unclosed quote: {value!r}.") from None
    return line


def _launcher(value: Any) -> str:
    if re.search(r"[\"'\\]", _line(value)):
        raise InputError(f"is split at spaces, so it cannot hold quotes or backslashes: {value!r}.")
    return _line(value)


def _flag(value: Any) -> str:
    if not _words(value).startswith("-"):
        raise InputError(f"must be flags of sbatch, such as '--qos=long', not {value!r}.")
    return _words(value)


def _several(check: checks.Check) -> checks.Check:
    return lambda value: [check(item) for item in (value if isinstance(value, list) else [value])]


def _time(value: Any) -> str:
    """As sbatch reads it, where a bare number is in minutes; or with units, as in 90m."""
    word = _line(value if isinstance(value, int | str) else str(value))  # TOML reads a bare 01:00:00 as a time of day
    duration = seconds(f"{word}m" if word.isdecimal() else word)
    return word if re.fullmatch(r"(\d+-)?\d+(:\d+){1,2}", word) else clock(max(duration, 1))


def _memory(value: Any) -> str:
    if not (match := re.fullmatch(r"(\d+) ?(?:([KMGT])I?B?)?", _line(value).upper())):
        raise InputError(f"must be a size such as 16G or 500M, not {value!r}.")
    return match[1] + (match[2] or "")


CHECKS: dict[str, checks.Check] = {
    "partition": _line,
    "account": _line,
    "nodes": checks.integer(1),
    "ntasks": checks.integer(1),
    "time": _time,
    "memory": _memory,
    "throttle": checks.integer(1),
    "requeues": checks.integer(0),
    "launcher": _launcher,
    "command": _line,
    "modules": _several(checks.text),
    "sbatch": _several(_flag),
    "templates": checks.text,
}


def read_site(path: Path | None) -> Site:
    """The given file, or else the one that BREGMAN_HPC_SITE names, or else the user's, or else no settings."""
    default = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "bregman-hpc/site.toml"
    if path is None and not os.environ.get(SITE) and not os.path.exists(default):
        return {}
    path = path or Path(os.environ.get(SITE) or default)
    content = read_toml(path)
    try:
        site: Site = checks.table(CHECKS)(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if "templates" in site:
        site["templates"] = path.parent / os.path.expanduser(site["templates"])
        if not site["templates"].is_dir():
            raise InputError(f"{path}: templates: {site['templates']} is not a folder.")
    return site
