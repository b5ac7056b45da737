"""The attributes with which NetCDF and HDF5 files describe an array, after the CF conventions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bregman_hpc.inputs.data.arrays import Array

# What NetCDF leaves where nothing was written.
_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "f4": 9.969209968386869e36}
_UNWRITTEN["f8"] = _UNWRITTEN["f4"]
_AXES = {
    "x": ("x", "projection_x_coordinate", "longitude", "grid_longitude", "degrees_east"),
    "y": ("y", "projection_y_coordinate", "latitude", "grid_latitude", "degrees_north"),
    "z": ("z",),
}
ATTRIBUTES = (
    *("axis", "standard_name", "units", "scale_factor", "add_offset", "_Unsigned"),
    *("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"),
)


def text_of(value: Any) -> str:
    value = value.ravel()[0] if isinstance(value, np.ndarray) and value.size == 1 else value
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def described(array: Array, dimensions: tuple[str, ...], attributes: Mapping[str, Any], netcdf: bool) -> Array:
    """The array with its dimensions, its unit and its axis, unpacked, and with NaN for its missing values."""
    words = {text_of(attributes.get(key, "")).lower() for key in ("axis", "standard_name", "units")}
    axis = next((axis for axis, marks in _AXES.items() if words & set(marks)), "")

    def read(index: Any) -> np.ndarray:
        return _unpacked(np.asarray(array.read(index)), attributes, netcdf)

    unit = text_of(attributes.get("units", ""))
    return replace(array, read=read if array.numeric else array.read, dimensions=dimensions, unit=unit, axis=axis)


def joined(array: Array) -> Array:
    """NetCDF stores a list of names as a matrix of single characters."""

    def read(index: Any) -> np.ndarray:
        rows = np.ascontiguousarray(array.read(()))
        return rows.view(f"S{array.shape[-1]}")[..., 0][index]

    return replace(array, shape=array.shape[:-1], dimensions=array.dimensions[:-1], read=read)


def _unpacked(stored: np.ndarray, attributes: Mapping[str, Any], netcdf: bool) -> np.ndarray:
    def numbers(key: str, default: Any) -> np.ndarray:
        value = attributes.get(key, default)
        return np.ravel(float(text_of(value)) if isinstance(value, bytes | str) else value)

    unwritten: Any = _UNWRITTEN.get(stored.dtype.str[1:], []) if netcdf else []
    marks = np.concatenate([numbers("_FillValue", unwritten), numbers("missing_value", [])])
    missing = np.isin(stored, marks.astype(stored.dtype) if stored.dtype.kind == "f" else marks)
    low, high = numbers("valid_range", [numbers("valid_min", -np.inf)[0], numbers("valid_max", np.inf)[0]])
    if text_of(attributes.get("_Unsigned", "")).lower() == "true" and stored.dtype.kind == "i":
        stored = stored.view(stored.dtype.str.replace("i", "u"))
        low, high = (end % 256**stored.itemsize if np.isfinite(end) else end for end in (float(low), float(high)))
    values = stored.astype(np.float32 if stored.dtype.str[1:] == "f4" else float)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values.astype(float) * numbers("scale_factor", 1)[0] + numbers("add_offset", 0)[0]
    # A range for packed integers is itself of integers. Some writers give it in the unpacked unit instead.
    stated = next((numbers(key, 0) for key in ("valid_range", "valid_min", "valid_max") if key in attributes), stored)
    tested = values if stated.dtype.kind == "f" and stored.dtype.kind != "f" else stored
    return np.where(missing | (tested < low) | (tested > high), np.nan, values)
