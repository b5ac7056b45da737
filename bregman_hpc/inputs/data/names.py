"""What the name of a column or an array says."""

import re
from collections.abc import Sequence
from itertools import product

from bregman_hpc.errors import InputError, suggestion

LENGTHS = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6, "nm": 1e-9}
_SECONDS = "s|ms|us|µs|ns|sec|secs|seconds?|min|minutes?|h|hrs?|hours?|d|days?|a|yr|years?"
_FILLERS = {
    *"coord coords coordinate coordinates koordinate pos position loc location axis dim grid utm point points".split(),
    *"node nodes cell centroid center centre mesh direction value values vals data vec in inch ft px pixel".split(),
    *"meter meters metre metres deg degrees".split(),
    *LENGTHS,
}
# Each family names the axes x, y and z. An earlier family wins over a later one.
_FAMILIES = [
    ("x", "y", "z"),
    ("xx|xs|xc|xi|xq|xg", "yy|ys|yc|yi|yq|yg", "zz|zs|zc|zi|zq|zg"),
    ("eastings?|east|rechtswert|ost", "northings?|north|hochwert|nord", "elevation|elev|altitude|alt|height|depth"),
    ("longitude|long?", "latitude|lat", "level|lev"),
]
_COMPONENT = re.compile(r"(?:points?|coord(?:inate)?s?|cell ?cent(?:er|re)s?|position)[ :_]*([012xyz])")
_COUNTER = re.compile(
    r"|#|n[or]\.?|num(ber)?|id|idx|index|row|line|scan|sample|record|unnamed: ?\d+|vtk.*|arc_length|timestep"
    r"|(node|cell|point|element|block|process|row)[ _-]?(number|no\.?|id|index|label)?"
)
_LABEL = re.compile(
    r"name|id|label|tag|channel|(sensor|station|well|probe|site|thermocouple|tc)([ _-]?(name|id|no\.?|number))?"
)
_SIGMA = re.compile(r"(sigma|σ|sd|std|std[ _.]?dev|standard[ _]deviation|uncertainty|error|err)(_\w+)?")
_TIME = re.compile(
    r"(times?|zeit|uhrzeit|temps|time[ _]?stamp|date([ _/&-]*time)?|datum([ _/&-]*(uhr)?zeit)?|clock|seconds|minutes"
    rf"|hours|days|elapsed([ _]time)?)([ _]({_SECONDS})|[ _,-]+(utc|gmt).*|, .*)?|t[ _]({_SECONDS})"
)
_PERIOD = re.compile(r"(sec|second|minute|hour|hr|day|week|month|year|yr|date|\w*time)s?|ms|\w*zeit|ti?empo|elapsed")
_VALUE = re.compile(r"values?|readings?|measured|measurement")
_QUANTITY = re.compile(rf"{_VALUE.pattern}|val|data|temp.*|head|pressure|conc.*|potential")


def split_unit(name: str) -> tuple[str, str]:
    """'X [mm]' is ('X', 'mm'), and so are 'X (mm)', 'X / mm' and 'X in mm'."""
    name = name.strip()
    match = re.match(r"(.+?)\s*[(\[]([^)\]]*)", name) or re.fullmatch(r"(.+?)(?:\s*/\s*|\s+in\s+)(\S+)", name)
    if match and match[2].lower() != "time":
        return match[1], match[2].strip()
    return name, ""


def length_unit(name: str) -> str:
    unit = split_unit(name)[1] or re.split(r"[ _-]", name)[-1]
    return unit if unit in LENGTHS else ""


def bare_name(name: str) -> str:
    return split_unit(name)[0].lower()


def axis_of(name: str) -> tuple[int, int] | None:
    """The family and the axis, if this is the name of a coordinate. Family 0 is a plain x, y or z."""
    bare = bare_name(name)
    if bare in ("x", "y", "z"):
        return 0, "xyz".index(bare)
    if component := _COMPONENT.fullmatch(bare):
        return 1, "012xyz".index(component[1]) % 3
    bare = re.sub(r"^(coord|pos|grid)(?=[xyz]$)|(?<=^[xyz])(coord(inate)?s?|pos(ition)?|grid|loc|axis)$", "", bare)
    words = " ".join(word for word in re.split(r"[\W_]+", bare) if word and word not in _FILLERS)
    for family, patterns in enumerate(_FAMILIES, 1):
        for axis, pattern in enumerate(patterns):
            if re.fullmatch(pattern, words):
                return family, axis
    return None


def find_axes(names: Sequence[str]) -> dict[int, int]:
    """For each axis that is named, the position of its name."""
    found = [(i, *meaning) for i, name in enumerate(names) if (meaning := axis_of(name))]
    axes = {}
    for axis in range(3):
        best = min((family for _, family, other in found if other == axis), default=None)
        named = [i for i, family, other in found if (family, other) == (best, axis)]
        if len(named) > 1:
            raise InputError(
                f"both '{names[named[0]]}' and '{names[named[1]]}' could be {'xyz'[axis]}. Rename one, or list the "
                "coordinates and the value with columns = [...]."
            )
        if named:
            axes[axis] = named[0]
    bare = [bare_name(name) for name in names]
    if 0 not in axes and 1 not in axes:
        numbered = sorted((name[-1], i) for i, name in enumerate(bare) if re.fullmatch(r"x_?[0-3]", name))
        if 1 < len(numbered) <= 3:
            return {axis: i for axis, (_, i) in enumerate(numbered)}
        if "e" in bare and "n" in bare:
            return axes | {0: bare.index("e"), 1: bare.index("n")}
    return axes


def is_counter(name: str) -> bool:
    """A row's number, or a column that an exporter adds for itself."""
    return bool(name and _COUNTER.fullmatch(bare_name(name)))


def is_label(name: str) -> bool:
    return bool(_LABEL.fullmatch(bare_name(name)))


def is_remark(name: str) -> bool:
    return bool(re.fullmatch(r"(comment|remark|note|flag|event|status)s?", bare_name(name)))


def is_sigma(name: str) -> bool:
    return bool(_SIGMA.fullmatch(bare_name(name)))


def is_time(name: str) -> bool:
    """A capital T is a temperature, unless its unit says otherwise."""
    bare, unit = split_unit(name)
    if " since " in unit:
        return True
    if bare in ("t", "T"):
        return bool(re.fullmatch(_SECONDS, unit.lower())) if unit else bare == "t"
    return bool(_TIME.fullmatch(bare.lower())) and not bare.startswith("T_")


def refuse_time(name: str) -> None:
    """For a name that would serve as a coordinate. Any word or unit of time counts, as in 'sim_time' or 'age (d)'."""
    bare, unit = split_unit(name)
    words = re.findall(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+", bare)
    is_timed = any(_PERIOD.fullmatch(word.lower()) for word in words)
    if is_time(name) or is_timed or re.fullmatch(_SECONDS, unit):
        raise InputError(
            f"'{name}' is named as a time, and a time is never a coordinate. A field needs its places, in columns "
            "such as x, y and z. If these numbers are places, rename them."
        )


def is_value(name: str) -> bool:
    return bool(_VALUE.fullmatch(bare_name(name)))


def is_quantity(name: str) -> bool:
    """A name that no one gives to a coordinate."""
    bare, unit = split_unit(name)
    return bare == "T" or bool(_QUANTITY.fullmatch(bare.lower())) or unit in ("K", "°C", "degC", "Pa", "V")


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The names that are most like the wanted one: the same, the same but for the unit, or but for the case."""
    for fold, likeness in product((str.strip, lambda name: name.strip().lower()), range(3)):
        if found := [i for i, name in enumerate(names) if _is_like(fold(wanted), fold(name), likeness)]:
            return found
    return []


def _is_like(wanted: str, name: str, likeness: int) -> bool:
    """Either may lack the unit, or spell it otherwise. But 'T(1)' is not 'T(2)'."""
    if likeness < 2:
        return wanted == name or (likeness == 1 and wanted in (split_unit(name)[0], name.partition(", ")[0]))
    bare, unit = split_unit(wanted)
    return bool(unit) and (name == bare or re.findall(r"[^][()/ ]+", name) == re.findall(r"[^][()/ ]+", wanted))


def position(wanted: str | int, names: Sequence[str], what: str = "column") -> int:
    """The position of what the user calls by its name, or by its number from 1."""
    if isinstance(wanted, int):
        if wanted > len(names):
            raise InputError(f"has no {what} {wanted}: there are {len(names)}.")
        return wanted - 1
    found = matches(wanted, names)
    if not found:
        raise InputError(f"has no {what} '{wanted}'. {suggestion(wanted, filter(None, names))}")
    if len(found) > 1:
        raise InputError(f"two {what}s are called '{wanted}'. Give the full name or the number, or rename one.")
    return found[0]
