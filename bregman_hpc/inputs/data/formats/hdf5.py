"""HDF5 files, and so NetCDF 4, whose dimensions are HDF5's dimension scales."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data import names
from bregman_hpc.inputs.data.arrays import Array, Arrays, arrays_of
from bregman_hpc.inputs.data.formats.conventions import ATTRIBUTES, described, joined, text_of
from bregman_hpc.inputs.data.readings import Request

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_LISTS_OF_DIMENSIONS = ("axes", "dims", "dimensions", "_ARRAY_DIMENSIONS")


def read(request: Request) -> Arrays:
    with opened(request.path) as file:
        found = datasets(file)
        netcdf = "_NCProperties" in file.attrs or any("_Netcdf4Dimid" in item.attrs for item in found.values())
        arrays = [array for name, item in found.items() for array in _arrays(request, name, item, netcdf)]
    return Arrays("NetCDF 4" if netcdf else "HDF5", arrays, x_first=not netcdf)


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    with h5py.File(path, "r", locking=False) as file:
        yield file


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Those that the file itself holds. Links to other files are not followed."""
    found = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            found[name] = item

    file.visititems(visit)
    return found


def is_firedrake_checkpoint(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with opened(path) as file:
        if "topologies" not in file:
            return False
        _require_self_contained(file)
    return True


def _require_self_contained(file: h5py.File) -> None:
    """For a file that another library will read, which would follow its links."""

    def visit(name: str, link: Any) -> str | None:
        return name if isinstance(link, h5py.ExternalLink) else None

    linked = file.visititems_links(visit)
    linked = linked or next((name for name, item in datasets(file).items() if item.is_virtual or item.external), None)
    if linked:
        raise InputError(f"'{linked}' keeps its numbers in another file. Save them in this one.")


def load(request: Request, name: str, index: Any = ()) -> np.ndarray:
    with opened(request.path) as file:
        item: Any = file
        for part in filter(None, name.split("/")):
            if isinstance(item.get(part, getlink=True), h5py.ExternalLink):
                raise InputError(f"'{name}' is a link to another file. Save the data in this one.")
            item = item[part]
        if item.is_virtual or item.external:
            raise InputError(f"'{name}' keeps its numbers in other files. Save them in this one.")
        kept = [n for i, n in enumerate(item.shape) if i >= len(index) or isinstance(index[i], slice)]
        request.require_room(f"its array '{name}' of shape {item.shape}", kept, max(item.dtype.itemsize, 8))
        if item.size and not item.id.get_storage_size() and not item.fillvalue:
            raise InputError(f"its array '{name}' was declared, but no value was ever written to it.")
        return item[index]


def _arrays(request: Request, name: str, item: h5py.Dataset, netcdf: bool) -> Iterator[Array]:
    if text_of(item.attrs.get("NAME", "")).startswith(_BARE_DIMENSION):
        return
    attributes = {key: item.attrs[key] for key in ATTRIBUTES if key in item.attrs}
    dimensions = (name,) if item.is_scale and item.ndim == 1 else _dimensions(item)
    if item.is_scale and not names.axis_of(name.rpartition("/")[2]) and (axis := _scale_axis(item)):
        attributes.setdefault("axis", axis)
    for array in arrays_of(name, item.shape, item.dtype, partial(load, request, name)):
        array = described(array, dimensions if array.shape == item.shape else (), attributes, netcdf)
        yield joined(array) if netcdf and item.dtype == "S1" and item.ndim == 2 else array


def _dimensions(item: h5py.Dataset) -> tuple[str, ...]:
    """The names of an array's indices: those of its scales, or its labels, or what an attribute lists."""
    dimensions = tuple(d[0].name.lstrip("/") if len(d) else d.label for d in item.dims)
    for attributes, key in product((item.attrs, item.parent.attrs), _LISTS_OF_DIMENSIONS):
        if not any(dimensions) and key in attributes:
            listed = re.findall(r"[^\W\d]\w*", " ".join(map(text_of, np.ravel(attributes[key]))))
            if len(listed) == 1 and set(listed[0].lower()) <= set("txyz"):
                listed = list(listed[0])
            if len(listed) == item.ndim:
                return tuple(listed)
    return dimensions


def _scale_axis(scale: h5py.Dataset) -> str:
    """The axis that a scale's title stands for, or the label of an index that it is attached to."""
    titles = [text_of(scale.attrs.get("NAME", ""))]
    if "_Netcdf4Dimid" not in scale.attrs:
        titles += [scale.file[user].dims[int(i)].label for user, i in scale.attrs.get("REFERENCE_LIST", [])]
    return next(("xyz"[meaning[1]] for meaning in map(names.axis_of, titles) if meaning), "")
