"""MATLAB's files. Version 7.3 is HDF5, with the indices of every array reversed."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.arrays import Array, Arrays, arrays_of
from bregman_hpc.inputs.data.formats.conventions import text_of
from bregman_hpc.inputs.data.readings import Request
from bregman_hpc.inputs.hdf5_file import datasets, opened, values_of


def read(request: Request) -> Arrays:
    if h5py.is_hdf5(request.path):
        arrays = list(_from_hdf5(request))
    else:
        variables = loadmat(request.path, appendmat=False)
        arrays = [a for name, item in variables.items() if not name.startswith("__") for a in _unpacked(name, item)]
    if not any(array.numeric for array in arrays):
        raise InputError("holds no array of real numbers. Save a MATLAB table with writetable, or as its columns.")
    return Arrays("MATLAB", arrays)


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
        return values_of(request.path, name, index[::-1]).T

    with opened(request.path) as file:
        for name, item in datasets(file).items():
            kind = text_of(item.attrs.get("MATLAB_class", "double"))
            is_opaque = "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.parent.attrs
            if name.startswith("#") or kind == "char" or is_opaque or "MATLAB_empty" in item.attrs:
                continue
            if kind == "cell":
                cells = [file[reference] for reference in values_of(request.path, name).flat]
                if all(text_of(cell.attrs.get("MATLAB_class", "")) == "char" for cell in cells):
                    texts = np.array(["".join(map(chr, values_of(request.path, cell.name).flat)) for cell in cells])
                    yield Array(name, texts.shape, False, texts.__getitem__)
            else:
                yield Array(name, item.shape[::-1], item.dtype.kind in "fiub", partial(load, name))
