"""Values on a rectangular grid: which index of an array runs along which axis."""

from collections.abc import Sequence

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.readings import Readings, Request


def is_monotone(axis: np.ndarray) -> bool:
    return bool(np.isfinite(axis).all() and (np.all(axis[1:] > axis[:-1]) or np.all(axis[1:] < axis[:-1])))


def stated_layout(request: Request, rank: int) -> str | None:
    """The key `layout` as one letter for each index of an array: x, y, z, or t for the one that `index` picks."""
    layout, space = request.keys.get("layout"), "xyz"[: request.dimension]
    if layout is None:
        return None
    letters = ("yx" if rank == 2 else "tyx") if layout == "image" else layout
    if len(letters) != rank or "".join(sorted(letters.replace("t", ""))) != space:
        raise InputError(f'layout = "{layout}" does not fit an array with {rank} indices on a {len(space)}D mesh.')
    return letters


def unknown_layout(request: Request, shape: Sequence[int]) -> InputError:
    space = "xyz"[: request.dimension]
    time = "t" if len(shape) > len(space) else ""
    image = ', or "image" if the first row is the top one' if len(space) == 2 else ""
    return InputError(
        f"nothing says which index of its array of shape {tuple(shape)} runs along which axis. Beside the file name, "
        f'add layout = "{time}{space}" if they run in that order, or another such as "{time}{space[::-1]}"{image}.'
    )


def bare_grid(request: Request, how: str, values: np.ndarray, default: str | None) -> Readings:
    """An array without axes. `default` is the format's layout."""
    layout = stated_layout(request, values.ndim) or default
    if layout is None:
        raise unknown_layout(request, values.shape)
    if "t" in layout:
        step = request.step(values.shape[layout.index("t")], "frames")
        values, how = values.take(step, layout.index("t")), f"{how}, frame {step}"
    return grid(request, how, values, layout.replace("t", ""), {})


def grid(
    request: Request, how: str, values: np.ndarray, layout: str, given: dict[int, np.ndarray], unit: str = ""
) -> Readings:
    """Axes that are not `given` span `extent`, or else the mesh's bounding box."""
    space = "xyz"[: request.dimension]
    extent = request.keys.get("extent", request.box.T.tolist())
    if len(extent) not in (1, len(space)):
        raise InputError(f"extent needs one [low, high] for each of the {len(space)} axes.")
    if "scale" in request.keys and "extent" not in request.keys and len(given) < len(space):
        raise InputError("has no coordinates for scale to multiply. Say where the grid lies with extent.")
    values = values.transpose([layout.index(name) for name in space])
    is_image = request.keys.get("layout") == "image"
    axes = []
    for i, (name, size) in enumerate(zip(space, values.shape, strict=True)):
        first, last = sorted(extent[i % len(extent)], reverse=is_image and name == "y")
        axis = given[i] if i in given else np.linspace(first, last, size)
        if axis.shape != (size,):
            raise InputError(f"its axis {name} has {axis.size} points, but the values have {size} along it.")
        if size < (1 if i in given else 2):
            raise InputError(f"its array has {size} value(s) along {name}, but a grid needs two or more.")
        if not is_monotone(axis):
            raise InputError(f"its axis {name} must be numbers that rise or fall throughout.")
        if is_image and name == "y" and axis[0] < axis[-1]:
            raise InputError('its y axis rises, against layout = "image". Use layout = "yx" to follow the axis.')
        axes.append(axis)
    how += ", top row first" if is_image else f", indexed ({', '.join(layout)})"
    if len(given) < len(space):
        how += ", spanning " + ("extent" if "extent" in request.keys else "the mesh's bounding box")
    return Readings(how, values, axes=axes, unit=unit)
