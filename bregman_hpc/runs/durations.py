"""Times and intervals, as people type and read them."""

import math
import re

from bregman_hpc.errors import InputError

_UNITS = {"s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_AMOUNT = r"(\d+\.?\d*|\.\d+)\s*(sec|min|s|m|h|d)\s*"


def seconds(text: str) -> float:
    """'90s', '1h30m', or a clock as SLURM reads it: MM:SS, HH:MM:SS or D-HH:MM:SS. A bare number is in seconds."""
    word, total = text.strip().lower(), math.nan
    if re.fullmatch(f"({_AMOUNT})+", word):
        total = sum(float(amount) * _UNITS[unit] for amount, unit in re.findall(_AMOUNT, word))
    elif match := re.fullmatch(r"(\d+)-(\d+(?::\d+){0,2})", word):
        total = 86400 * int(match[1]) + sum(int(n) * 60 ** (2 - i) for i, n in enumerate(match[2].split(":")))
    elif re.fullmatch(r"(\d+:){0,2}\d+\.?\d*", word):
        total = sum(float(n) * 60**i for i, n in enumerate(reversed(word.split(":"))))
    if not 0 < total < math.inf:
        raise InputError(f"must be a time above zero, such as 90s, 10m, 1h30m or 2:00:00, not {text!r}.")
    return total


def interval(text: str) -> tuple[float, float]:
    """The steps and the seconds between checkpoints. A whole number is in steps. The other one is infinite."""
    if re.fullmatch(r"\s*[\d.]+\s*", text):
        if not text.strip().isdecimal() or int(text) == 0:
            raise InputError(f"must be a number of steps >= 1, or a time such as 10m, not {text!r}.")
        return int(text), math.inf
    return math.inf, seconds(text)


def clock(duration: float) -> str:
    minutes, rest = divmod(round(duration), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"
