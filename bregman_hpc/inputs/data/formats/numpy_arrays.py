"""What numpy.save and numpy.savez write. Nothing is unpickled."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.arrays import Array, Arrays, arrays_of
from bregman_hpc.inputs.data.readings import Request


def read(request: Request) -> Arrays:
    with request.path.open("rb") as stream:
        start = stream.read(6)
    if start == np.lib.format.MAGIC_PREFIX:
        arrays = list(_arrays(request, "", partial(request.path.open, "rb")))
        if not any(array.numeric for array in arrays):
            raise InputError("holds no real numbers, but text, complex numbers or pickled objects. Save plain numbers.")
        return Arrays("NumPy array", arrays, x_first=True)
    if not start.startswith(b"PK"):
        raise InputError("is not a file from numpy.save or numpy.savez. Was it copied whole?")

    @contextmanager
    def member(name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(request.path) as archive, archive.open(name) as stream:
            yield stream

    with zipfile.ZipFile(request.path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
    return Arrays("NumPy archive", [a for name in members for a in _arrays(request, name[:-4], partial(member, name))])


def _arrays(request: Request, name: str, opened: Callable[[], Any]) -> Iterator[Array]:
    with opened() as stream:
        is_first_version = np.lib.format.read_magic(stream) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(stream)

    def load(index: Any) -> np.ndarray:
        if dtype.hasobject:
            raise InputError(f"'{name}' holds pickled objects, which could run code. Save it as numbers or as str.")
        request.require_room(f"its array of shape {shape}", shape, dtype.itemsize)
        with opened() as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)[index]

    return arrays_of(name, shape, dtype, load)
