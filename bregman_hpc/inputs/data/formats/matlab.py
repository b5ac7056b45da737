"""MATLAB's files. Version 7.3 is HDF5, with the indices of every array reversed."""

import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat, whosmat

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.arrays import Array, Arrays, arrays_of
from bregman_hpc.inputs.data.formats import hdf5
from bregman_hpc.inputs.data.formats.conventions import text_of
from bregman_hpc.inputs.data.readings import Request

# The numbers of version 5's types of element, and of the classes of array that hold other arrays.
_PLAIN, _ARRAY, _COMPRESSED = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18), 14, 15
_CONTAINERS, _SPARSE, _COMPLEX = (1, 2, 3, 16, 17), 5, 0x800


def read(request: Request) -> Arrays:
    if h5py.is_hdf5(request.path):
        arrays = list(_from_hdf5(request))
    else:
        with request.path.open("rb") as stream:
            request.require_room("its arrays", [sum(np.prod(shape, dtype=float) for _, shape, _ in whosmat(stream))])
            stream.seek(0)
            content = memoryview(stream.read())
            if all(content[:4]):  # version 4 has no such elements
                _require_sound(request, content[128:], "<" if content[126:128] == b"IM" else ">")
            variables = loadmat(stream)
        arrays = [a for name, item in variables.items() if not name.startswith("__") for a in _unpacked(name, item)]
    if not any(array.numeric for array in arrays):
        raise InputError("holds no array of real numbers. Save a MATLAB table with writetable, or as its columns.")
    return Arrays("MATLAB", arrays)


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        if kind >> 16:  # a small element shares its eight bytes with its tag
            yield kind & 0xFFFF, content[start + 4 : start + 8]
            start += 8
        else:
            yield kind, content[start + 8 : start + 8 + size]
            start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _require_sound(request: Request, content: memoryview, order: str) -> None:
    """SciPy trusts the types of a file's elements, and crashes on wrong ones."""
    for kind, body in _elements(content, order):
        if kind == _COMPRESSED:
            size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))[1]
            request.require_room("one of its arrays", [size], 1)
            _require_sound(request, memoryview(zlib.decompressobj().decompress(body, size + 8)), order)
        elif kind == _ARRAY and len(body):
            flags, kinds = struct.unpack_from(f"{order}I", body, 8)[0], [kind for kind, _ in _elements(body, order)]
            count = (6 if flags & 0xFF == _SPARSE else 4) + bool(flags & _COMPLEX)
            if flags & 0xFF not in _CONTAINERS and (len(kinds) != count or _ARRAY in kinds):
                raise InputError("one of its arrays lacks a part. Is it damaged, or was it not copied whole?")
            _require_sound(request, body, order)
        elif kind not in (*_PLAIN, _ARRAY):
            raise InputError(f"holds an element of the unknown type {kind}. Is it damaged?")


def _unpacked(name: str, item: Any) -> Iterator[Array]:
    """A struct's fields count as arrays, and a cell array of text as a list of names."""
    if type(item) is not np.ndarray:
        return
    if item.dtype.names and item.size == 1:
        for field in item.dtype.names:
            yield from _unpacked(f"{name}/{field}", item[field].item())
    elif item.dtype == object:
        if all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in item.flat):
            texts = np.array(["".join(cell.flat) for cell in item.flat])
            yield Array(name, texts.shape, False, texts.__getitem__)
    elif not item.dtype.names:
        yield from arrays_of(name, item.shape, item.dtype, item.__getitem__)


def _from_hdf5(request: Request) -> Iterator[Array]:
    def load(name: str, index: Any) -> np.ndarray:
        return hdf5.load(request, name, index[::-1]).T

    with hdf5.opened(request.path) as file:
        for name, item in hdf5.datasets(file).items():
            kind = text_of(item.attrs.get("MATLAB_class", "double"))
            is_opaque = "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.parent.attrs
            if name.startswith("#") or kind == "char" or is_opaque or "MATLAB_empty" in item.attrs:
                continue
            if kind == "cell":
                cells = [file[reference] for reference in hdf5.load(request, name).flat]
                if all(text_of(cell.attrs.get("MATLAB_class", "")) == "char" for cell in cells):
                    texts = np.array(["".join(map(chr, hdf5.load(request, cell.name).flat)) for cell in cells])
                    yield Array(name, texts.shape, False, texts.__getitem__)
            else:
                yield Array(name, item.shape[::-1], item.dtype.kind in "fiub", partial(load, name))
