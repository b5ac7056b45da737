"""The files that a problem names, and their copies in a folder of results."""

import copy
import hashlib
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.inputs.spec.companions import relinked, sidecars

Sections = dict[str, dict[str, Any]]


def path_of(base: Path, entry: Mapping[str, Any]) -> Path:
    return base / os.path.expanduser(entry["file"].replace("\\", "/"))


def shown_name(file: Mapping[str, Any] | str | os.PathLike[str]) -> str:
    """The name that the user gave a file, for messages. `file` is an entry or a path, and may be our stored copy."""
    path = Path(os.fspath(file["file"] if isinstance(file, Mapping) else file).replace("\\", "/"))
    return re.sub(r"^[0-9a-f]{12}-", "", path.name) if path.parent.name == "inputs" else path.name


def require_readable(name: str, base: Path, sections: Sections) -> None:
    """Check every file that the settings name, and the files that those name."""
    for entry in _file_entries(sections):
        path = path_of(base, entry)
        if not os.path.isfile(path):
            others = path.parent.iterdir() if os.path.isdir(path.parent) else []
            near = sorted(other.name for other in others if other.suffix == path.suffix and other != path)[:10]
            hint = suggestion(path.name, near) if near else "Paths are relative to the problem file."
            raise InputError(f"{name}: there is no file '{entry['file']}' in {base}. {hint}")
        try:
            _require_access(path)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None


def stored(base: Path, sections: Sections, folder: Path, write: bool) -> Sections:
    """The same settings with their files in `folder/inputs`, named after their contents.

    A file's companions are stored in the same way, and its copy refers to theirs.
    """

    @cache
    def store(source: Path) -> str:
        content = _relinked(source, store)
        with source.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256") if content is None else hashlib.sha256(content)
        for other, _ in sidecars(source):
            digest.update(other.read_bytes())
        prefix = digest.hexdigest()[:12] + "-"
        target = folder / "inputs" / (prefix + source.name.removeprefix(prefix))
        if write and not target.exists():
            target.parent.mkdir(exist_ok=True)
            for other, suffix in sidecars(source):
                _copy(other, target.with_name(target.stem + suffix), None, link=False)
            _copy(source, target, content, link=source.name.startswith(prefix))
        return target.name

    sections = copy.deepcopy(sections)
    for entry in _file_entries(sections):
        entry["file"] = f"inputs/{store(path_of(base, entry))}"
    return sections


def _require_access(path: Path) -> str:
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read. Check its permissions.")
    _relinked(path, _require_access)
    return path.name


def _relinked(path: Path, rename: Callable[[Path], str]) -> bytes | None:
    try:
        return relinked(path, rename)
    except InputError as error:
        raise InputError(f"{shown_name(path)}: {error}") from None


def _file_entries(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        if isinstance(node.get("file"), str):
            yield node
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            yield from _file_entries(child)


def _copy(source: Path, target: Path, content: bytes | None, link: bool) -> None:
    """Stored inputs never change, so one folder's may be linked into another. A user's file is copied."""
    draft = target.with_name(f"{target.name}.{os.getpid()}.tmp")
    if content is not None:
        draft.write_bytes(content)
    else:
        try:
            (os.link if link else shutil.copyfile)(source, draft)
        except OSError:
            shutil.copyfile(source, draft)
    draft.replace(target)
