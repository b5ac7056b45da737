"""Files that belong to others: the HDF5 file of an XDMF, the pieces of a PVD or PVTU, and a raster's world file."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

from bregman_hpc.errors import InputError

_XINCLUDE = "http://www.w3.org/2001/XInclude"
_XDMF = (".xdmf", ".xmf")
# For each kind of collection: the element and the attribute that name a member, and what that may be.
_COLLECTIONS = {".pvd": ("DataSet", "file", (".vtu", ".pvtu")), ".pvtu": ("Piece", "Source", (".vtu",))}
_WORLD_FILES = {".tif": ".tfw", ".tiff": ".tfw", ".png": ".pgw"}


def sidecars(path: Path) -> list[tuple[Path, str]]:
    """The files beside a raster that say where it lies or how it is scaled, each with what follows their stem."""
    if path.suffix.lower() not in _WORLD_FILES:
        return []
    worlds = [_WORLD_FILES[path.suffix.lower()], f"{path.suffix.lower()}w", ".wld"]
    suffixes = [*worlds, *map(str.upper, worlds), f"{path.suffix}.aux.xml"]
    return [(other, suffix) for suffix in suffixes if os.path.isfile(other := path.with_name(path.stem + suffix))]


def companion(path: Path, written: str) -> Path:
    """The file that `path` calls `written`. A file may reach only into its own folder, and not for hidden files."""
    folder = os.path.abspath(path.parent)
    relative = Path(os.path.relpath(os.path.join(folder, written.strip().replace("\\", "/")), folder))
    if any(part.startswith(".") for part in relative.parts):
        raise InputError(
            f"refers to '{written}', which is hidden or outside its folder. Put that file beside it, and correct the "
            "reference."
        )
    if not os.path.isfile(path.parent / relative):
        raise InputError(f"needs the file '{written}', which is not there. Copy the two together.")
    return path.parent / relative


def split_reference(text: str) -> tuple[str, str]:
    """The file and the dataset of an XDMF item such as `mesh.h5:/data0`."""
    match = re.fullmatch(r"((?:[A-Za-z]:[\\/])?[^:]+):(.+)", text.strip())
    if not match:
        raise InputError(f"its reference '{text.strip()[:80]}' does not have the form FILE:/DATASET.")
    return match[1], match[2]


def parse_xml(path: Path) -> ElementTree.Element:
    try:
        return ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"is not whole XML: {error}. Was it copied whole?") from None


def members(path: Path, root: ElementTree.Element) -> list[tuple[ElementTree.Element, Path]]:
    """The elements of a PVD or PVTU that name a file, each with that file."""
    tag, attribute, suffixes = _COLLECTIONS[path.suffix.lower()]
    found = [(element, companion(path, element.get(attribute, ""))) for element in root.iter(tag)]
    for _, member in found:
        if member.suffix.lower() not in suffixes:
            raise InputError(f"lists '{member.name}', but only {' and '.join(suffixes)} files can be read from it.")
    return found


def relinked(path: Path, rename: Callable[[Path], str]) -> bytes | None:
    """The file's content with each companion under the name that `rename` gives it. None if it has no companions."""
    suffix = path.suffix.lower()
    if suffix not in (*_XDMF, *_COLLECTIONS):
        return None
    root, changed = parse_xml(path), False
    if suffix in _COLLECTIONS:
        for element, member in members(path, root):
            element.set(_COLLECTIONS[suffix][1], rename(member))
            changed = True
    for element in root.iter():
        if element.tag.endswith("}include") and element.get("href"):
            raise InputError(f"includes the file '{element.get('href')}'. Save it as one XDMF file.")
        kind = element.get("Format", "").lower()
        if kind in ("hdf", "binary") and "Reference" not in element.attrib and not len(element):
            written, dataset = split_reference(element.text or "") if kind == "hdf" else (element.text or "", "")
            other = companion(path, written)
            if other.suffix.lower() in (*_XDMF, *_COLLECTIONS):
                raise InputError(f"takes its numbers from '{written}', which holds none.")
            element.text = rename(other) + (f":{dataset}" if dataset else "")
            changed = True
    ElementTree.register_namespace("xi", _XINCLUDE)
    return ElementTree.tostring(root) if changed else None


def with_companions(path: Path) -> list[Path]:
    """The file, those that it names, and those that they name."""
    files = {path}

    def note(other: Path) -> str:
        files.update([] if other in files else with_companions(other))
        return other.name

    relinked(path, note)
    return list(files)
