"""The files that a problem names, and their copies in a folder of results."""

import copy
import hashlib
import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bregman_hpc.errors import InputError, suggestion

Sections = dict[str, dict[str, Any]]


def path_of(base: Path, entry: Mapping[str, Any]) -> Path:
    return base / os.path.expanduser(entry["file"].replace("\\", "/"))


def require_readable(name: str, base: Path, sections: Sections) -> None:
    for entry in _file_entries(sections):
        if not os.path.isfile(path_of(base, entry)):
            folder = path_of(base, entry).parent
            near = (
                sorted(other.name for other in folder.iterdir() if other.suffix == path_of(base, entry).suffix)[:10]
                if os.path.isdir(folder)
                else []
            )
            hint = suggestion(path_of(base, entry).name, near) if near else "Paths are relative to the problem file."
            raise InputError(f"{name}: there is no file '{entry['file']}' in {base}. {hint}")
        if not os.access(path_of(base, entry), os.R_OK):
            raise InputError(f"{name}: {path_of(base, entry)} cannot be read. Check its permissions.")


def stored(base: Path, sections: Sections, folder: Path, write: bool) -> Sections:
    """The same settings with their files in `folder/inputs`, named after their contents."""
    sections = copy.deepcopy(sections)
    for entry in _file_entries(sections):
        source = path_of(base, entry)
        with source.open("rb") as stream:
            prefix = hashlib.file_digest(stream, "sha256").hexdigest()[:12] + "-"
        entry["file"] = f"inputs/{prefix}{source.name.removeprefix(prefix)}"
        target = folder / entry["file"]
        if write and not target.exists():
            target.parent.mkdir(exist_ok=True)
            _copy(source, target, link=source.name.startswith(prefix))
    return sections


def _file_entries(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        if "file" in node:
            yield node
        for child in node.values():
            yield from _file_entries(child)


def _copy(source: Path, target: Path, link: bool) -> None:
    """Stored inputs never change, so one folder's may be linked into another. A user's file is copied."""
    draft = target.with_name(f"{target.name}.{os.getpid()}.tmp")
    try:
        (os.link if link else shutil.copyfile)(source, draft)
    except OSError:
        shutil.copyfile(source, draft)
    draft.replace(target)
