"""The attributes with which NetCDF and HDF5 files describe an array, after the CF conventions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bregman_hpc.inputs.data.arrays import Array

# What NetCDF leaves where nothing was written.
_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "f4": 9.969209968386869e36}
_UNWRITTEN["f8"] = _UNWRITTEN["f4"]
_AXES = {"X": "x", "longitude": "x", "Y": "y", "latitude": "y", "Z": "z"}
_ROLES = ("axis", "standard_name", "units", "cartesian_axis", "_CoordinateAxisType")
_NUMBERS = ("scale_factor", "add_offset", "_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
ATTRIBUTES = (*_ROLES, *_NUMBERS, "_Unsigned", "coordinates", "calendar")


def text_of(value: Any) -> str:
    value = value.ravel()[0] if isinstance(value, np.ndarray) and value.size == 1 else value
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def described(array: Array, dimensions: tuple[str, ...], attributes: Mapping[str, Any], netcdf: bool) -> Array:
    """The array with its dimensions, its unit and its axis, unpacked, and with NaN for its missing values."""
    unit, calendar, listed = (text_of(attributes.get(key, "")) for key in ("units", "calendar", "coordinates"))
    unit += f", calendar {calendar}" if calendar and not calendar.lower().endswith(("standard", "gregorian")) else ""
    is_packed = array.numeric and (netcdf or not attributes.keys().isdisjoint([*_NUMBERS, "_Unsigned"]))
    read = (lambda index: _unpacked(np.asarray(array.read(index)), attributes, netcdf)) if is_packed else array.read
    axis = _axis({key: text_of(attributes[key]).lower() for key in _ROLES if key in attributes})
    return replace(array, read=read, dimensions=dimensions, unit=unit, axis=axis, coordinates=tuple(listed.split()))


def _axis(words: dict[str, str]) -> str:
    if not words:
        return ""
    from cf_xarray.criteria import coordinate_criteria

    for role, axis in _AXES.items():
        if any(word in map(str.lower, coordinate_criteria[role].get(key, ())) for key, word in words.items()):
            return axis
    return ""


def _unpacked(stored: np.ndarray, attributes: Mapping[str, Any], netcdf: bool) -> np.ndarray:
    """The gaps are found here, since xarray knows neither the valid range nor what was never written."""
    import xarray

    def numbers(key: str, default: Any = ()) -> np.ndarray:
        value = attributes.get(key, default)
        return np.ravel(float(text_of(value)) if isinstance(value, bytes | str) else value)

    def decoded(array: np.ndarray) -> np.ndarray:
        packing: dict[str, Any] = {key: np.float64(numbers(key)[0]) for key in _NUMBERS[:2] if key in attributes}
        packing |= {"_Unsigned": text_of(attributes["_Unsigned"]).lower()} if "_Unsigned" in attributes else {}
        flat = array.astype(array.dtype.newbyteorder("=")).ravel()
        return xarray.decode_cf(xarray.Dataset({"v": ("i", flat, packing)}))["v"].values.reshape(array.shape)

    unwritten = _UNWRITTEN.get(stored.dtype.str[1:], ()) if netcdf else ()
    marks, values = np.append(numbers("_FillValue", unwritten), numbers("missing_value")), decoded(stored)
    missing = np.isin(stored, marks.astype(stored.dtype) if stored.dtype.kind == "f" else marks)
    for key, signs in {"valid_range": (-1, 1), "valid_min": (-1,), "valid_max": (1,)}.items():
        for sign, end in zip(signs, numbers(key), strict=False):
            # A range for packed integers is itself of integers. Some writers give it in the unpacked unit instead.
            if end.dtype.kind != "f" or stored.dtype.kind == "f":
                sign, end = sign * np.sign(numbers("scale_factor", 1)[0]), decoded(np.array(end))
            missing |= values > end if sign > 0 else values < end
    return np.where(missing, np.nan, values if values.dtype.kind == "f" else values.astype(float))
