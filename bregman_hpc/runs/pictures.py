"""Samples of fields, few enough to be drawn, and their files. Reading them needs neither Firedrake nor MPI."""

import io
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.runs.files import FORMAT_VERSION, require_known, write_file
from bregman_hpc.runs.units import Units

# Values on a grid are stored as 16-bit steps between their least and their greatest, so that any unit and offset fit.
_MISSING = 65535
_TEXTS = ("labels", "note")


@dataclass(frozen=True)
class Picture:
    """Values on the grid of `axes`, with NaN where there is none, or else at `points`.

    In 3D one axis has a single entry, and the values lack that axis. `labels` has a letter for each axis, and `note`
    tells the picture from others of the same field.
    """

    values: dict[str, np.ndarray]
    axes: list[np.ndarray] = field(default_factory=list)
    points: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    labels: str = "xyz"
    note: str = ""
    units: Units = Units({})  # they are not stored


def write_pictures(path: Path, k: int, pictures: Mapping[str, Picture]) -> None:
    """Each picture's arrays are named after it. Those of the picture "" have plain names."""
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "k": k}
    for title, picture in pictures.items():
        own = dict(zip("xyz", picture.axes, strict=False)) if picture.axes else {"points": picture.points}
        for name, values in picture.values.items():
            own |= _packed(name, values) if picture.axes else {name: values}
        own |= {name: np.array(text) for name in _TEXTS if (text := getattr(picture, name)) != getattr(Picture, name)}
        arrays |= {f"{title}/{name}" if title else name: array for name, array in own.items()}
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    write_file(path, stream.getvalue())


def read_pictures(path: Path, units: Units = Picture.units) -> tuple[int, dict[str, Picture]]:
    """The step that they show, and the pictures."""
    try:
        with np.load(path) as file:
            arrays = dict(file)
        version, k = int(arrays.pop("format_version")), int(arrays.pop("k"))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: is damaged or cannot be read: {error}. Remove it to do without.") from None
    require_known(path, version)
    groups: dict[str, dict[str, np.ndarray]] = {}
    for key, array in arrays.items():
        title, _, name = key.rpartition("/")
        groups.setdefault(title, {})[name] = array
    return k, {title: replace(_picture(group), units=units) for title, group in groups.items()}


def numbered(name: str, pictures: Sequence[Picture]) -> dict[str, Picture]:
    """The pictures of one field, by their names in a file."""
    return {f"{name}-{i}" if i else name: picture for i, picture in enumerate(pictures)}


def of_field(name: str, pictures: Mapping[str, Picture]) -> dict[str, Picture]:
    """Those that `numbered` has named, by what it has added to the name."""
    return {title[len(name) :]: picture for title, picture in pictures.items() if title.partition("-")[0] == name}


def thinned(count: int, most: int) -> np.ndarray:
    """Rising indices, chosen at random, since every n-th row of a table may all belong to one sensor or one line."""
    return np.arange(count) if count <= most else np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def _packed(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    known = np.isfinite(values)
    low, high = (values[known].min(), values[known].max()) if known.any() else (0.0, 0.0)
    steps = np.full(values.shape, _MISSING, dtype=np.uint16)
    steps[known] = np.rint((values[known] - low) / (high - low or 1) * (_MISSING - 1))
    return {name: steps, f"{name}_range": np.array([low, high])}


def _picture(arrays: dict[str, np.ndarray]) -> Picture:
    for name in [name for name in arrays if f"{name}_range" in arrays]:
        (low, high), steps = arrays.pop(f"{name}_range"), arrays[name]
        arrays[name] = np.where(steps == _MISSING, np.nan, low + (high - low) * (steps / (_MISSING - 1)))
    texts: dict[str, Any] = {name: str(arrays.pop(name)) for name in _TEXTS if name in arrays}
    if "points" in arrays:
        return Picture(points=arrays.pop("points"), values=arrays, **texts)
    return Picture(axes=[arrays.pop(axis) for axis in "xyz" if axis in arrays], values=arrays, **texts)
