"""NetCDF 3. SciPy reads it, because the NetCDF library gives zeros for the part that a truncated file lacks."""

from typing import Any

import numpy as np
from scipy.io import netcdf_file

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.arrays import Arrays, arrays_of
from bregman_hpc.inputs.data.formats.conventions import ATTRIBUTES, described, joined
from bregman_hpc.inputs.data.readings import Request


def read(request: Request) -> Arrays:
    with request.path.open("rb") as stream:
        start = stream.read(4)
    if start == b"CDF\x05":
        raise InputError("is in NetCDF's CDF-5 format, which cannot be read. Convert it with nccopy -k nc4.")
    if not start.startswith(b"CDF"):
        raise InputError("is not a NetCDF file. Was it copied whole?")
    arrays = []
    # The mapping outlives the file, so that only the slices that are needed are read.
    with netcdf_file(request.path, mmap=True) as file:
        for name, variable in file.variables.items():

            def load(index: Any, data: np.ndarray = variable.data) -> np.ndarray:
                return np.array(data[index])

            attributes = {key: getattr(variable, key) for key in ATTRIBUTES if hasattr(variable, key)}
            for array in arrays_of(name, variable.data.shape, variable.data.dtype, load):
                array = described(array, tuple(variable.dimensions), attributes, netcdf=True)
                arrays.append(joined(array) if not array.numeric and len(array.shape) == 2 else array)
    return Arrays("NetCDF 3", arrays)
