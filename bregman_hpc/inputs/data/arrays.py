"""Named arrays, as NumPy, MATLAB, HDF5 and NetCDF files hold them."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.inputs.data import names
from bregman_hpc.inputs.data.readings import Request, index_place, numbered_place
from bregman_hpc.inputs.data.table import Column, DataTable

_POINT_LISTS = ("points", "pts", "coordinates", "coords", "xy", "xyz", "nodes", "positions", "locations", "vertices")


@dataclass(frozen=True)
class Array:
    """An array that is read only when it is needed. `read` takes an index, and gives NaN where a value is missing.

    `dimensions` are the names of its indices, where the file has such. `axis` is what its attributes say that it is,
    and `coordinates` are the arrays that they name as its places.
    """

    name: str
    shape: tuple[int, ...]
    numeric: bool
    read: Callable[[Any], np.ndarray]
    dimensions: tuple[str, ...] = ()
    unit: str = ""
    axis: str = ""
    coordinates: tuple[str, ...] = ()

    @property
    def short_name(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_shape(self) -> tuple[int, ...]:
        """The shape without indices of length 1."""
        return tuple(n for n in self.shape if n != 1)

    def at(self, picks: Mapping[str, int]) -> "Array":
        """The slice with these indices along the dimensions of these names."""
        kept = [i for i, name in enumerate(self.dimensions) if name not in picks]
        if len(kept) == len(self.dimensions):
            return self
        fixed = tuple(picks.get(name, slice(None)) for name in self.dimensions)
        shape, dimensions = tuple(self.shape[i] for i in kept), tuple(self.dimensions[i] for i in kept)
        return replace(self, shape=shape, dimensions=dimensions, read=lambda index: self.read(fixed)[index])

    def load(self, request: Request, index: tuple[int | slice, ...] = ()) -> np.ndarray:
        kept = [n for i, n in enumerate(self.shape) if i >= len(index) or isinstance(index[i], slice)]
        request.require_room(f"its array '{self.name}' of shape {self.shape}", kept)
        values = np.asarray(self.read(index))
        return values.astype(float) if self.numeric and values.dtype != np.float32 else values


@dataclass(frozen=True)
class Arrays:
    """`x_first` says that in this format a grid's first index runs along x, unless the file says otherwise."""

    format: str
    arrays: list[Array]
    x_first: bool = False

    def named(self, wanted: str) -> Array:
        for form in (lambda array: array.name, lambda array: array.short_name):
            forms = [form(array) for array in self.arrays]
            if names.matches(wanted.lstrip("/"), forms) and (wanted.lstrip("/") in forms or "/" not in wanted):
                return self.arrays[names.position(wanted.lstrip("/"), forms, "array")]
        known = [array.name for array in self.arrays]
        raise InputError(f"has no array '{wanted}'. {suggestion(wanted, known)}")


def arrays_of(name: str, shape: tuple[int, ...], dtype: np.dtype, read: Callable[[Any], np.ndarray]) -> Iterator[Array]:
    """The array itself, or one for each field of its records."""
    if dtype.names is None:
        yield Array(name, shape, dtype.kind in "fiub", read)
        return
    for field in dtype.names:

        def read_field(index: Any, field: str = field) -> np.ndarray:
            return read(index)[field]

        yield from arrays_of(f"{name}/{field}".lstrip("/"), shape + dtype[field].shape, dtype[field].base, read_field)


def with_point_lists_split(request: Request, file: Arrays) -> Arrays:
    """An N × d array of points stands for d arrays of coordinates."""
    arrays = []
    for array in file.arrays:
        if _is_point_list(array, file) and array.name != request.wanted:
            points = array.load(request)
            for i, column in enumerate(points.T if points.shape[1] <= 3 else points):
                arrays.append(Array(f"{array.name}:{i}", column.shape, True, column.__getitem__, axis="xyz"[i]))
        else:
            arrays.append(array)
    return replace(file, arrays=arrays)


def _is_point_list(array: Array, file: Arrays) -> bool:
    """It may be called X, but so is the matrix that meshgrid makes, beside others of its shape."""
    if not array.numeric or len(array.shape) != 2 or min(array.shape) > 3:
        return False
    is_alone = [other.shape for other in file.arrays].count(array.shape) == 1
    is_x = array.short_name.lower() == "x" and is_alone and len(array.long_shape) == 2
    return is_x or array.short_name.lower() in _POINT_LISTS


def table_of_matrix(kind: str, matrix: np.ndarray) -> DataTable:
    return DataTable(
        kind, [""] * matrix.shape[1], list(matrix.T), partial(numbered_place, "row", range(1, len(matrix) + 1))
    )


def table_of_arrays(request: Request, file: Arrays) -> DataTable:
    """Arrays of one length as columns. Beside an array by time and sensor, the shorter ones are repeated."""
    arrays = [array for array in with_point_lists_split(request, file).arrays if array.size]
    if not any(array.numeric for array in arrays):
        raise InputError("holds no array of real numbers.")
    main = max((array for array in arrays if array.numeric), key=lambda array: array.size)
    if request.wanted and "column" not in request.keys:
        main = file.named(request.wanted)
    shape = main.long_shape or (1,)
    beside = [a for a in arrays if a is not main and a.numeric and a.long_shape in (shape, shape[:1], shape[1:])]
    if len(shape) == 2 and not beside:
        return table_of_matrix(file.format, main.load(request).reshape(shape))
    header, columns = [], []
    for array in arrays:
        if along := _spread(array, main):
            request.require_room(f"its array '{main.name}'", shape, 8 * len(arrays))
            name = array.axis if array.axis in ("x", "y", "z") and ":" in array.name else array.short_name
            header.append(f"{name} [{array.unit}]" if array.unit else name)
            columns.append(_column(np.broadcast_to(array.load(request).reshape(along), shape).ravel(), array.numeric))
    return DataTable(file.format, header, columns, partial(index_place, shape))


def _spread(array: Array, main: Array) -> tuple[int, ...] | None:
    """The shape in which an array broadcasts against the main one, if it belongs to it."""
    shape, own = main.long_shape or (1,), array.long_shape or (1,)
    if own == shape and not (len(own) == 2 and array.dimensions == main.dimensions[::-1] != ()):
        return shape
    if own == (1,):
        is_role = names.axis_of(array.short_name) or names.is_sigma(array.short_name) or names.is_time(array.short_name)
        return (1,) if is_role else None
    fits = [i for i, n in enumerate(shape) if own == (n,)]
    if len(fits) > 1:
        dimensions = [name for name, n in zip(main.dimensions, main.shape, strict=False) if n != 1]
        fits = [i for i, name in enumerate(dimensions) if name and name in array.dimensions]
        if len(fits) != 1:
            raise InputError(
                f"'{array.name}' could run along either index of '{main.name}'. Save one entry for each reading."
            )
    return tuple(n if i == fits[0] else 1 for i, n in enumerate(shape)) if fits else None


def _column(values: np.ndarray, numeric: bool) -> Column:
    if numeric:
        return values
    return [(item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip() for item in values]
