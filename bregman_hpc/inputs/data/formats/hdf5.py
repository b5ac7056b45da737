"""HDF5 files, whose indices may have dimension scales. NetCDF 4 is one kind of them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import h5py
import numpy as np

from bregman_hpc.inputs.data import names
from bregman_hpc.inputs.data.arrays import Array, Arrays, arrays_of
from bregman_hpc.inputs.data.formats.conventions import ATTRIBUTES, described, text_of
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.hdf5_file import datasets, is_unwritten, opened, require_self_contained, values_of

_LISTS_OF_DIMENSIONS = ("axes", "dims", "dimensions", "_ARRAY_DIMENSIONS")


def read(request: Request) -> Arrays:
    with opened(request.path) as file:
        found = datasets(file)
        if "_NCProperties" not in file.attrs and not any(map(_is_netcdf, found.values())):
            return Arrays("HDF5", [a for name, item in found.items() for a in _arrays(request, name, item)], True)
        require_self_contained(file)
        unwritten = [name for name, item in found.items() if is_unwritten(item)]
    from bregman_hpc.inputs.data.formats.netcdf import read_version_4

    file = read_version_4(request)
    refused = {name: partial(values_of, request.path, name) for name in unwritten}
    return replace(file, arrays=[replace(array, read=refused.get(array.name, array.read)) for array in file.arrays])


def _is_netcdf(item: h5py.Dataset) -> bool:
    return "_Netcdf4Dimid" in item.attrs or "netCDF dimension" in text_of(item.attrs.get("NAME", ""))


def is_firedrake_checkpoint(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with opened(path) as file:
        if "topologies" not in file:
            return False
        require_self_contained(file)
    return True


def _arrays(request: Request, name: str, item: h5py.Dataset) -> Iterator[Array]:
    attributes = {key: item.attrs[key] for key in ATTRIBUTES if key in item.attrs}
    dimensions = (name,) if item.is_scale and item.ndim == 1 else _dimensions(item)
    if item.is_scale and not names.axis_of(name.rpartition("/")[2]) and (axis := _scale_axis(item)):
        attributes.setdefault("axis", axis)
    for array in arrays_of(name, item.shape, item.dtype, partial(values_of, request.path, name)):
        yield described(array, dimensions if array.shape == item.shape else (), attributes, netcdf=False)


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
    titles += [scale.file[user].dims[int(i)].label for user, i in scale.attrs.get("REFERENCE_LIST", [])]
    return next(("xyz"[meaning[1]] for meaning in map(names.axis_of, titles) if meaning), "")
