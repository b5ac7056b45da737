"""What an HDF5 file itself holds. It may also name other files, which are never opened."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bregman_hpc.errors import InputError


def opened(path: Path) -> h5py.File:
    return h5py.File(path, "r", locking=False)


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    found = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            found[name] = item

    file.visititems(visit)
    return found


def dataset_of(file: h5py.File, name: str) -> h5py.Dataset:
    item: Any = file
    for part in filter(None, name.split("/")):
        if isinstance(item.get(part, getlink=True), h5py.ExternalLink):
            raise InputError(f"'{name}' is a link to another file. Save the data in this one.")
        item = item[part]
    if item.file != file or item.is_virtual or item.external:
        raise InputError(f"'{name}' keeps its numbers in other files. Save them in this one.")
    return item


def is_unwritten(item: h5py.Dataset) -> bool:
    """Whether it would read as zeros that no one stored."""
    return bool(item.size and not item.id.get_storage_size() and not item.fillvalue)


def values_of(path: Path, name: str, index: Any = ()) -> np.ndarray:
    with opened(path) as file:
        item = dataset_of(file, name)
        if is_unwritten(item):
            raise InputError(f"its array '{name}' was declared, but no value was ever written to it.")
        return item[index]


def require_self_contained(file: h5py.File) -> None:
    """For a file that another library will read, which would follow its links."""
    linked = file.visititems_links(lambda name, link: name if isinstance(link, h5py.ExternalLink) else None)
    for name in [linked] if linked else datasets(file):
        dataset_of(file, name)
