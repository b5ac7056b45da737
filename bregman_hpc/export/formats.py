"""A writer for each suffix. Each returns the file's contents, and needs neither Firedrake nor MPI."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np

import bregman_hpc
from bregman_hpc.export.dataset import Dataset, Variable
from bregman_hpc.runs.files import csv_lines
from bregman_hpc.runs.units import labelled

_LINES_AT_ONCE = 65536


def _csv(data: Dataset) -> list[bytes]:
    """A row for each point and time. Points outside the mesh get none."""
    variables = data.coordinates | data.fields
    if data.names:
        variables = {"name": Variable(("point",), np.array(data.names, dtype=object), ""), **variables}
    columns = [data.spread_out(variable)[data.inside] for variable in variables.values()]
    parts = [csv_lines([[labelled(name, variable.unit) for name, variable in variables.items()]]).encode()]
    for start in range(0, len(columns[0]), _LINES_AT_ONCE):
        rows = zip(*(column[start : start + _LINES_AT_ONCE].tolist() for column in columns), strict=True)
        parts.append(csv_lines(rows).encode())
    return parts


def _npz(data: Dataset) -> list[bytes]:
    """A grid's coordinates are given for each point, as by `meshgrid`, so that no reader can transpose it."""
    arrays: dict[str, Any] = {}
    for name, variable in (data.coordinates | data.fields).items():
        is_axis = name in data.sizes and name != "t"
        arrays[name] = data.spread_out(variable)[0 if "t" in data.sizes else ...] if is_axis else variable.values
        if variable.unit:
            arrays[f"{name}_unit"] = np.array(variable.unit)
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return [stream.getvalue()]


def _netcdf(data: Dataset) -> list[bytes]:
    """The classic format with 64-bit offsets, which every NetCDF library reads."""
    from scipy.io import netcdf_file  # slow to import

    stream = io.BytesIO()
    with netcdf_file(stream, "w", version=2) as file:
        file.Conventions, file.source = "CF-1.8", f"bregman-hpc {bregman_hpc.__version__}"
        file.title = data.title.encode(errors="replace")
        for name, size in data.sizes.items():
            file.createDimension(name, size)
        listed = " ".join(name for name in data.coordinates if name not in data.sizes)
        for name, (dimensions, values, meaning, unit) in (data.coordinates | data.fields).items():
            attributes: dict[str, Any] = {"long_name": meaning.encode(), "units": unit.encode()}
            if name in data.coordinates:
                attributes["axis"] = name.upper()
            else:
                attributes |= {"_FillValue": np.float64("nan"), "coordinates": listed * ("point" in dimensions)}
            # SciPy takes names for Latin-1, and NetCDF for UTF-8 without a slash.
            variable = file.createVariable(name.encode().decode("latin1").replace("/", "_"), "d", dimensions)
            variable[:] = values
            for key, value in attributes.items():
                if value:
                    setattr(variable, key, value)
        file.flush()
        return [stream.getvalue()]


WRITERS: dict[str, Callable[[Dataset], list[bytes]]] = {".csv": _csv, ".nc": _netcdf, ".npz": _npz}
