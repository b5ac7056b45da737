"""Values on a rectangular grid, in NumPy and HDF5 files. The first index runs along x."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bregman_hpc.errors import InputError, point_text, suggestion


def read_grid(path: Path, entry: Mapping[str, Any], box: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The axes and the values. Axes that the file lacks span `extent`, or else the mesh's bounding box."""
    dimension = box.shape[1]
    try:
        values, given = _hdf5(path, entry.get("name"), dimension) if h5py.is_hdf5(path) else (_npy(path), {})
    except (OSError, EOFError, KeyError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be read: {error}. Was it copied whole?") from None
    if values.ndim != dimension or min(values.shape) < 2 or values.dtype.kind not in "fiub":
        raise InputError(
            f"{path}: holds an array of shape {values.shape} and type {values.dtype}, but the mesh needs a "
            f"{dimension}D grid of real numbers. Save a list of points and values as CSV."
        )
    extent = entry.get("extent", box.T.tolist())
    if len(extent) not in (1, dimension):
        raise InputError(f"extent needs one [low, high] for each of the {dimension} axes.")
    axes = []
    for name, size, (low, high) in zip("xyz", values.shape, extent * dimension, strict=False):
        axis = given.get(name, np.linspace(low, high, size))
        if axis.shape != (size,):
            raise InputError(
                f"{path}: its axis {name} has the shape {axis.shape}, but the values have {values.shape}. "
                "Their first index must run along x."
            )
        if axis.dtype.kind not in "fiu" or not abs(np.sign(np.diff(axis.astype(float))).sum()) == size - 1:
            raise InputError(f"{path}: its axis {name} must be numbers that rise or fall throughout.")
        axes.append(axis.astype(float))
    for index in np.argwhere(~np.isfinite(values))[:1]:
        place = point_text(axis[i] for axis, i in zip(axes, index, strict=True))
        raise InputError(f"{path}: holds {values[tuple(index)]} at index {index.tolist()}, the point {place}.")
    return axes, values.astype(float)


def _npy(path: Path) -> np.ndarray:
    try:
        with path.open("rb") as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)
    except ValueError as error:
        raise InputError(f"{path}: is neither HDF5 nor a plain array from numpy.save: {error}.") from None


def _hdf5(path: Path, name: str | None, dimension: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    with h5py.File(path, "r", locking=False) as file:
        names: list[str] = []
        file.visititems(lambda key, item: names.append(key) if isinstance(item, h5py.Dataset) else None)
        fields = [key for key in names if key.rpartition("/")[2].lower() not in ("x", "y", "z")]
        chosen = name.lstrip("/") if name else fields[0] if len(fields) == 1 else "values"
        if chosen not in names:
            raise InputError(f"{path}: has no dataset '{chosen}'. Give name = \"...\". {suggestion(chosen, fields)}")
        beside = {key.lower(): key for key in names if key != chosen}
        keys = {axis: (chosen[: chosen.rfind("/") + 1] + axis).lower() for axis in "xyz"[:dimension]}
        found = {axis: beside.get(key, beside.get(axis)) for axis, key in keys.items()}
        return np.asarray(file[chosen][()]), {axis: np.asarray(file[key][()]) for axis, key in found.items() if key}
