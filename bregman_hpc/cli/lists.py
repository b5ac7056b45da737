"""Lists of values on the command line, such as 1,0.5,2^-2..2^-10."""

import math
import re

from bregman_hpc.errors import InputError

_LONGEST = 100_000
_POWER = re.compile(r"(\d{1,9}(?:\.\d+)?)(?:\^|\*\*)\(?([+-]?\d{1,4})\)?")
_DECADE = re.compile(r"1e([+-]?\d{1,3})|1")


def value(text: str) -> str | float:
    """A power as a number. Other text is left for the setting's own check."""
    match = _POWER.fullmatch(text.strip())
    return _power(float(match[1]), int(match[2])) if match else text.strip()


def values(text: str, counting: bool) -> list[str | float]:
    """Ranges run over powers, as in 2^0..2^-10 and 1e0..1e4, and where `counting` over integers, as in 0..9."""
    found: list[str | float] = []
    for item in text.lower().split(","):
        first, dots, last = (part.strip() for part in item.partition(".."))
        powers, decades = ([pattern.fullmatch(end) for end in (first, last)] for pattern in (_POWER, _DECADE))
        if not dots:
            found.append(value(item))
        elif powers[0] and powers[1] and powers[0][1] == powers[1][1]:
            found += [_power(float(powers[0][1]), i) for i in _span(powers[0][2], powers[1][2])]
        elif counting and first.isdecimal() and last.isdecimal():
            found += map(str, _span(first, last))
        elif decades[0] and decades[1]:
            found += [_power(10, i) for i in _span(decades[0][1] or "0", decades[1][1] or "0")]
        else:
            examples = "0..9" if counting else "2^0..2^-10 or 1e0..1e4"
            raise InputError(f"cannot read the range {item!r}. Write it like {examples}.")
    return found


def _span(first: str, last: str) -> range:
    start, end = int(first), int(last)
    if abs(end - start) >= _LONGEST:
        raise InputError(f"a range may have at most {_LONGEST} values.")
    return range(start, end + 1) if start <= end else range(start, end - 1, -1)


def _power(base: float, exponent: int) -> float:
    try:
        return float(f"1e{exponent}") if base == 10 else base**exponent
    except (OverflowError, ZeroDivisionError):
        return math.inf
