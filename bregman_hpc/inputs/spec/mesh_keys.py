"""The keys of [mesh] that belong to a mesh file."""

from typing import Any

from bregman_hpc.inputs.spec.checks import Check, boolean, table, text


def _second_file(keys: dict[str, Check], *required: str) -> Check:
    """A table with `file`, or the path alone."""

    def check(value: Any) -> Any:
        return table(keys, *required)({"file": value} if isinstance(value, str) else value)

    return check


_TAGS = _second_file({"file": text, "name": text})

MESH_FILE: dict[str, Check] = {
    "file": text,
    "regions": _TAGS,
    "boundaries": _TAGS,
    "names": _second_file({"file": text}, "file"),
    "unjoined": boolean,
    "ignore_periodic": boolean,
}
