"""NetCDF, through xarray."""

from collections.abc import Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import xarray

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.arrays import Array, Arrays, arrays_of
from bregman_hpc.inputs.data.formats.conventions import described
from bregman_hpc.inputs.data.readings import Request

_RAW = dict.fromkeys(
    ["mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "concat_characters"], False
)


def read(request: Request) -> Arrays:
    """Version 3. SciPy opens it, because the NetCDF library gives zeros for the part that a truncated file lacks."""
    with request.path.open("rb") as stream:
        start = stream.read(4)
    if start == b"CDF\x05":
        raise InputError("is in NetCDF's CDF-5 format, which cannot be read. Convert it with nccopy -k nc4.")
    if not start.startswith(b"CDF"):
        raise InputError("is not a NetCDF file. Was it copied whole?")
    return Arrays("NetCDF 3", list(_arrays({"/": xarray.open_dataset(request.path, engine="scipy", **_RAW)})))


def read_version_4(request: Request) -> Arrays:
    return Arrays("NetCDF 4", list(_arrays(xarray.open_groups(request.path, engine="netcdf4", **_RAW))))


def _arrays(groups: dict[str, Any]) -> Iterator[Array]:
    every = {
        PurePosixPath(group, name): item for group, file in groups.items() for name, item in file.variables.items()
    }
    for path, item in every.items():

        def nearest(name: str, path: PurePosixPath = path) -> str:
            return str(next((group / name for group in path.parents if group / name in every), name)).lstrip("/")

        listed = " ".join(map(nearest, str(item.attrs.get("coordinates", "")).split()))
        if item.dtype == "S1" and item.ndim == 2:  # a list of names, as a matrix of single characters
            item = xarray.decode_cf(xarray.Dataset({"names": (item.dims, item.values)}))["names"].variable
        for array in arrays_of(str(path).lstrip("/"), item.shape, item.dtype, partial(_load, item)):
            yield described(array, tuple(map(nearest, item.dims)), item.attrs | {"coordinates": listed}, netcdf=True)


def _load(item: Any, index: Any) -> np.ndarray:
    return item[index].values
