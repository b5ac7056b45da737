"""Which of a file's arrays is the field, and which are its coordinates."""

import re
from dataclasses import replace
from functools import partial
from itertools import permutations

import numpy as np

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.inputs.data import names
from bregman_hpc.inputs.data.arrays import Array, Arrays, table_of_matrix, with_point_lists_split
from bregman_hpc.inputs.data.columns import field_of_table
from bregman_hpc.inputs.data.grids import grid, is_monotone, stated_layout, unknown_layout
from bregman_hpc.inputs.data.point_lists import point_list
from bregman_hpc.inputs.data.readings import Readings, Request, index_place, varying
from bregman_hpc.inputs.data.slices import picked

_SAY = "Name the arrays of the coordinates and the value, with columns = [...] beside the file name."


def field_of_arrays(request: Request, file: Arrays) -> Readings:
    file = with_point_lists_split(request, file)
    value = _value(request, file)
    if not value.numeric or not value.size:
        raise InputError(f"its array '{value.name}' does not hold real numbers.")
    axes = _coordinates(request, file, value)
    for array in axes.values():
        names.refuse_time(array.short_name)
    how = ", ".join([file.format, *(f"{'xyz'[i]} = '{axes[i].name}'" for i in sorted(axes))])
    if value.name:
        how += f", value = '{value.name}'"
    if picks := picked(request, file, value, axes):
        how += "".join(f", slice {index} along '{name}'" for name, index in picks.items())
        value, axes = value.at(picks), {i: array.at(picks) for i, array in axes.items()}
    if not axes and not any(value.dimensions) and len(value.long_shape) == 2:
        matrix = point_list(request, value.load(request).reshape(value.long_shape))
        if matrix is not None:
            kind = f"{file.format} '{value.name}'" if value.name else file.format
            return field_of_table(request, table_of_matrix(kind, matrix))
    unit = next((array.unit or names.length_unit(array.short_name) for array in axes.values()), "")
    if _is_pointwise(request, value, axes):
        return _at_points(request, how, value, axes, unit)
    layout = _layout(request, file, value, axes)
    index: list[int | slice] = [0 if letter == "1" else slice(None) for letter in layout]
    if "t" in layout:
        i = layout.index("t")
        along = f"'{value.dimensions[i]}'" if any(value.dimensions) else f"index {i + 1} of '{value.name}'"
        index[i] = request.step(value.shape[i], f"slices along {along}")
        how += f", slice {index[i]} along {along}"
    given = {i: array.load(request).ravel() for i, array in axes.items()}
    return grid(request, how, value.load(request, tuple(index)), layout.replace("t", "").replace("1", ""), given, unit)


def _listed(request: Request) -> list[str]:
    """The key `columns`, if it names arrays. Numbers mean the columns of one array."""
    listed = request.keys.get("columns", [])
    if not all(isinstance(name, str) for name in listed):
        return []
    if listed and len(listed) - request.dimension not in (0, 1):
        raise InputError(f"columns must list {request.dimension} coordinate(s) and then the value, for this mesh.")
    return listed


def _value(request: Request, file: Arrays) -> Array:
    listed = _listed(request)
    if len(listed) > request.dimension:
        return file.named(listed[-1])
    if request.wanted and any(array.name for array in file.arrays):
        return file.named(request.wanted)
    arrays = [a for a in file.arrays if a.numeric and a.size > 1 and a.name not in listed]
    if not arrays:
        raise InputError("holds no array of real numbers.")
    fields = [a for a in arrays if not (a.axis or names.axis_of(a.short_name) or a.dimensions == (a.name,))]
    placing = {name for array in arrays for name in array.coordinates}
    fields = [a for a in fields if not a.name.endswith(("_bnds", "_bounds")) and a.name not in placing]
    fields = [a for a in fields if not names.is_time(a.short_name) and not names.is_counter(a.short_name)] or fields
    if not fields:  # as in x, y, Z, or lon, lat, elevation
        fields = [a for a in arrays if (names.axis_of(a.short_name) or (0, -1))[1] >= request.dimension] or arrays
    fields = [a for a in fields if a.name == "values"] or fields
    if len(fields) > 1:
        known = suggestion("", [a.name for a in fields][:30])
        raise InputError(f'say which array holds the values, with name = "...". {known}')
    return fields[0]


def _coordinates(request: Request, file: Arrays, value: Array) -> dict[int, Array]:
    """The arrays of the mesh's axes, as far as the file has them."""
    if listed := _listed(request):
        return dict(enumerate(map(file.named, listed[: request.dimension])))
    others = [array for array in file.arrays if array.numeric and array is not value and array.size]
    # In NetCDF, an array on other dimensions than the value's belongs to another grid, such as a staggered one.
    near = [a for a in others if file.x_first or not value.dimensions or set(a.dimensions) <= set(value.dimensions)]
    folder = value.name.rpartition("/")[0]
    lines = [_with_axis(array) for array in near if array.name in value.dimensions]
    placing = [_with_axis(array) for array in near if array.name in value.coordinates]
    counts = [
        a for a in lines if placing and set(np.diff(a.load(request).ravel())) == {1} and a.load(request)[0] in (0, 1)
    ]
    groups = [
        [array for array in lines if array not in counts],
        placing,
        lines,
        [array for array in near if array.name.rpartition("/")[0] == folder],
        [array for array in near if "/" not in array.name],
        near,
    ]
    found: dict[int, Array] = {}
    for group in groups:
        if sum(array.size > 1 for array in found.values()) >= request.dimension or (found and group is near):
            break
        # Of the vector x and the matrix X that meshgrid makes of it, the matrix also tells the layout.
        full = {names.axis_of(array.short_name) for array in group if len(array.long_shape) > 1} - {None}
        group = [array for array in group if len(array.long_shape) > 1 or names.axis_of(array.short_name) not in full]
        named = names.find_axes([array.axis or array.short_name for array in group])
        found = {axis: group[i] for axis, i in named.items()} | found
    ordered = [found[i] for i in sorted(found)]
    if len(ordered) > request.dimension:
        moving = varying(np.nan_to_num(array.load(request)) for array in ordered)
        if len(moving) == request.dimension:
            return dict(enumerate(ordered[i] for i in moving))
        if len(moving) > request.dimension and ordered[-1].size == value.size and ordered[-1].axis:
            raise InputError(f"its points spread in {len(moving)} directions, but the mesh is {request.dimension}D.")
    if len(ordered) >= request.dimension:
        return dict(enumerate(ordered[: request.dimension]))
    found = {i: array for i, array in found.items() if i < request.dimension}
    _require_no_stray_axis(request, others, value, found)
    return found


def _with_axis(array: Array) -> Array:
    """An array that is known to place the values needs only to start like an axis, as x_rho, xu and lon_v do."""
    start = re.fullmatch(r"(?!yr)(x|y|z|lon|lat)(_\w+|[a-z]|\d?[dD]?)", array.short_name.lower())
    if array.axis or names.axis_of(array.short_name) or not start:
        return array
    return replace(array, axis={"lon": "x", "lat": "y"}.get(start[1], start[1]))


def _require_no_stray_axis(request: Request, others: list[Array], value: Array, found: dict[int, Array]) -> None:
    """An axis under an unknown name must not give way to the mesh's bounding box."""
    if len(value.long_shape) == 1 and not found:
        for array in others:
            if array.size == value.size:
                names.refuse_time(array.short_name)
    if "extent" in request.keys or "columns" in request.keys:
        return
    for array in (array for array in others if array.name not in [axis.name for axis in found.values()]):
        is_line = len(array.long_shape) == 1 and array.size in value.long_shape
        is_step = names.is_time(array.short_name) and (
            len(value.long_shape) > request.dimension or not any(value.dimensions)
        )
        may_be = is_line and (array.name in value.dimensions or len(value.long_shape) > 1)
        meaning = names.axis_of(array.axis or array.short_name)
        is_foreign = any(array.dimensions) and meaning and meaning[1] < request.dimension and meaning[1] not in found
        is_listed = array.name in value.coordinates and array.size > 1
        if not is_step and (is_foreign or is_listed or (may_be and is_monotone(array.load(request).ravel()))):
            fault = "runs along other dimensions" if is_foreign else "is not called x, y or z"
            raise InputError(f"'{array.name}' may be an axis of '{value.name}', but {fault}. {_SAY}")


def _is_pointwise(request: Request, value: Array, axes: dict[int, Array]) -> bool:
    """Whether the coordinates are given for each point, and not for each line of a grid."""
    shapes = {array.long_shape for array in axes.values()}
    if len(axes) < request.dimension or len(shapes) != 1:
        return False
    if request.dimension == 1:
        return axes[0].size in value.shape and not is_monotone(axes[0].load(request).ravel())
    shape = shapes.pop()
    is_listed = len(shape) == 1 and value.long_shape.count(shape[0]) == 1
    return len(shape) > 1 or is_listed


def _at_points(request: Request, how: str, value: Array, axes: dict[int, Array], unit: str) -> Readings:
    shape, values = axes[0].long_shape, value.load(request).reshape(value.long_shape)
    extra = [i for i in range(values.ndim) if values.shape[:i] + values.shape[i + 1 :] == shape]
    dimensions = [name for name, n in zip(value.dimensions, value.shape, strict=False) if n != 1]
    if any(axes[0].dimensions) and any(dimensions):
        extra = [i for i in extra if dimensions[i] not in axes[0].dimensions]
    if len(extra) > 1:
        layout = stated_layout(request, values.ndim)
        if layout is None or "t" not in layout:
            raise unknown_layout(request, values.shape)
        extra = [layout.index("t")]
    if extra:
        step = request.step(values.shape[extra[0]], f"slices of '{value.name}'")
        values, how = values.take(step, extra[0]), f"{how}, slice {step}"
    if values.shape != shape:
        raise InputError(f"'{value.name}' has the shape {value.shape}, but '{axes[0].name}' has {axes[0].shape}.")
    points = np.column_stack([axes[i].load(request).ravel() for i in range(request.dimension)])
    return Readings(
        how,
        values.ravel(),
        points=points,
        place=partial(index_place, shape),
        unit=unit,
    )


def _layout(request: Request, file: Arrays, value: Array, axes: dict[int, Array]) -> str:
    """A letter for each index of the array: its axis, t for the one that `index` picks, or 1 for one to drop."""
    space, shape = "xyz"[: request.dimension], value.shape
    needed = len(space) - sum(array.size == 1 for array in axes.values())
    used = list(range(len(shape))) if len(shape) == len(space) else [i for i, n in enumerate(shape) if n != 1]
    if len(used) - len(space) not in (0, 1) or len(value.long_shape) < needed:
        raise InputError(
            f"holds an array of shape {shape}, but the mesh needs a {len(space)}D grid, or values with "
            f"{len(space)} coordinate(s) each. {_SAY}"
        )
    stated = stated_layout(request, len(used))
    options = ["".join(order) for order in permutations((space + "t")[: len(used)])]
    fitting = [o for o in options if all(_fits(letter, value, i, axes) for letter, i in zip(o, used, strict=True))]
    if not fitting or (stated and stated not in fitting):
        sizes = ", ".join(f"'{array.name}' has {array.size} points" for array in axes.values())
        raise InputError(
            f"its array of shape {shape} and dimensions {value.dimensions or 'without names'} does not fit "
            f"{'the layout' if stated else 'the axes of the mesh'}{': ' + sizes if sizes else ''}. {_SAY}"
        )
    if stated is None and len(fitting) > 1 and not (file.x_first and space in fitting and len(used) == len(space)):
        raise unknown_layout(request, [shape[i] for i in used])
    letters = dict(zip(used, stated or fitting[0], strict=True))
    return "".join(letters.get(i, "1") for i in range(len(shape)))


def _fits(letter: str, value: Array, i: int, axes: dict[int, Array]) -> bool:
    """Whether index `i` of the values may run along this axis."""
    dimension = value.dimensions[i] if value.dimensions else ""
    if letter == "t":
        return True
    axis = "xyz".index(letter)
    if axis in axes:
        if dimension and any(name in value.dimensions for name in axes[axis].dimensions if name):
            return dimension in axes[axis].dimensions
        if axes[axis].size != value.shape[i]:
            return False
    meaning = names.axis_of(dimension.rpartition("/")[2].removeprefix("n_") or "?")
    meaning = meaning or names.axis_of(dimension.rpartition("/")[2].removeprefix("n") or "?")
    return meaning[1] == axis if meaning else not names.is_time(dimension)
