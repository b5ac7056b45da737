"""Which columns of a table are the coordinates, and which holds the values."""

from collections.abc import Collection

import numpy as np

from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.inputs.data import names
from bregman_hpc.inputs.data.grids import bare_grid
from bregman_hpc.inputs.data.readings import Readings, Request, varying
from bregman_hpc.inputs.data.table import DataTable

_SAY = "Say which columns hold the coordinates and the value, with columns = [...] beside the file name."


def field_of_table(request: Request, table: DataTable) -> Readings:
    if "layout" in request.keys:
        return bare_grid(request, table.format, _matrix(table, "missing" in request.keys), None)
    axes, spare = coordinate_columns(request, table)
    value = value_column(request, table, axes, spare)
    coordinates, values = table.numbers(axes), table.numbers([value], "missing" in request.keys)[0]
    for column, numbers in zip(axes, coordinates, strict=True):
        table.require(np.isfinite(numbers), column)
    if "vtkValidPointMask" in table.names:  # ParaView's mark for a sample that missed the mesh
        values = np.where(table.numbers([table.names.index("vtkValidPointMask")])[0] == 0, np.nan, values)
    if "missing" not in request.keys:
        table.require(np.isfinite(values), value, 'Correct it, or pass over such gaps with missing = "skip".')
    return Readings(
        f"{table.format}, {roles(table, axes)}, value = {table.label(value)}",
        values,
        points=np.column_stack(coordinates),
        place=table.place,
        unit=names.length_unit(table.names[axes[0]]),
    )


def roles(table: DataTable, axes: list[int]) -> str:
    return ", ".join(f"{axis} = {table.label(i)}" for axis, i in zip("xyz", axes, strict=False))


def coordinate_columns(
    request: Request, table: DataTable, taken: Collection[int] = (), values: int = 1
) -> tuple[list[int], list[int]]:
    """The columns of the mesh's axes, and those of other axes. The table also has `values` columns of values."""
    dimension = request.dimension
    if "columns" in request.keys:
        given = [names.position(column, table.names) for column in request.keys["columns"]]
        if len(set(given)) != len(given) or len(given) not in (dimension, dimension + values):
            raise InputError(
                f"columns must list {dimension} different coordinate(s){' and then the value' if values else ''}, "
                f"for this {dimension}D mesh."
            )
        for column in given[:dimension]:
            names.refuse_time(table.names[column])
        return given[:dimension], []
    wanted = _wanted(request, table)
    named = names.find_axes(["" if i in taken or i == wanted else name for i, name in enumerate(table.names)])
    if all(axis in named for axis in range(dimension)):
        return _among_named(request, table, named, taken, values)
    usable = [i for i in range(len(table.names)) if i not in taken and not table.is_blank(i)]
    if len(usable) > dimension + values:
        usable = [i for i in usable if table.has_numbers(i)]
    if len(named) == dimension > 1 and len(usable) > dimension + values - 1 and 1 not in named:
        return list(named.values()), []  # a section in x and z
    _require_plain_order(request, table, usable, named, values)
    return usable[:dimension], []


def value_column(request: Request, table: DataTable, axes: list[int], taken: Collection[int]) -> int:
    if len(request.keys.get("columns", ())) > len(axes):
        return names.position(request.keys["columns"][-1], table.names)
    wanted = _wanted(request, table)
    if wanted in axes:
        raise InputError(f"{table.label(wanted)} cannot be both a coordinate and the value. {_SAY}")
    if wanted is not None:
        return wanted
    others = [i for i in range(len(table.names)) if i not in axes and i not in taken]
    others = [i for i in others if table.names[i] or not table.is_blank(i)]
    called = [i for i in others if names.is_value(table.names[i])]
    called = [i for i in called if names.matches("value", [table.names[i]])] or called
    others = [i for i in others if table.has_numbers(i)] or others
    if len(others) > 1 or any(table.counts_rows(i) or table.names[i].startswith("vtk") for i in others):
        others = [i for i in others if not _is_bookkeeping(table, i)]
    others = called or [i for i in others if not names.is_time(table.names[i])] or others
    if not others:
        raise InputError(f"has coordinates ({roles(table, axes)}), but no column of values. {_SAY}")
    if len(others) > 1:
        known = [table.names[i] or i + 1 for i in others]
        raise InputError(f'say which column holds the values, with column = "...". {suggestion("", known)}')
    return others[0]


def _wanted(request: Request, table: DataTable) -> int | None:
    if "column" in request.keys:
        return names.position(request.keys["column"], table.names)
    found = names.matches(request.keys["name"], table.names) if "name" in request.keys else []
    return found[0] if len(found) == 1 else None


def _is_bookkeeping(table: DataTable, column: int) -> bool:
    name = table.names[column]
    if not name:
        return column == 0 and any(table.names) and table.counts_rows(0)
    return names.is_counter(name) or names.is_label(name)


def _among_named(
    request: Request, table: DataTable, named: dict[int, int], taken: Collection[int], values: int
) -> tuple[list[int], list[int]]:
    """Exports have more axes than a flat mesh. Those are constant, unless one is the value, as in x, y, z."""
    every = [named[axis] for axis in sorted(named)]
    axes, extra = every[: request.dimension], every[request.dimension :]
    rest = [i for i in range(len(table.names)) if i not in every and i not in taken]
    if not extra or (values and not any(table.has_numbers(i) and not _is_bookkeeping(table, i) for i in rest)):
        return axes, []
    numeric = axes + [i for i in extra if table.has_numbers(i)]
    moving = [numeric[i] for i in varying(np.nan_to_num(column) for column in table.numbers(numeric))]
    if set(moving) <= set(axes):
        return axes, extra
    # A height or a depth beside a map's coordinates may be a quantity.
    true_axes = [i for i in extra if i in moving and (names.axis_of(table.names[i]) or (0, 0))[0] <= 2]
    if true_axes and len(moving) == request.dimension:
        return moving, [i for i in every if i not in moving]
    if any(names.axis_of(table.names[i]) not in ((0, 1), (0, 2)) for i in true_axes):
        raise InputError(
            f"its points spread in {len(moving)} directions ({roles(table, every)}), but the mesh is "
            f"{request.dimension}D. Export a slice, or drop a coordinate with columns = [...]."
        )
    return axes, []


def _require_plain_order(
    request: Request, table: DataTable, usable: list[int], named: dict[int, int], values: int
) -> None:
    """The order of the columns counts only if there are just enough, and no name speaks against it."""
    dimension, header = request.dimension, [table.names[i] for i in usable]
    needs = f"a {dimension}D mesh needs {', '.join('xyz'[:dimension])}{' and a value' if values else ''}"
    if len(usable) != dimension + values:
        listed = f" ({', '.join(header[:12])})" if any(header) else ""
        matrix = ' If it is a matrix of values, add layout = "image" (top row first), "yx" (bottom row first) or "xy".'
        is_matrix = dimension == 2 and len(usable) > 3 and not named
        raise InputError(f"has {len(usable)} columns{listed}, but {needs}. {_SAY}{matrix if is_matrix else ''}")
    coordinates = usable[:dimension]
    for name in header[:dimension]:
        names.refuse_time(name)
    misplaced = any(coordinates[axis] != i if axis < dimension else i in coordinates[:-1] for axis, i in named.items())
    if values and dimension > 1 and usable[-1] in named.values() and not named.keys() - {2}:
        misplaced = names.axis_of(header[-1]) == (0, 2)
    counted = any(names.is_counter(name) or names.is_label(name) for name in header[:dimension])
    early_value = any(map(names.is_quantity, header[:dimension])) and not names.is_quantity(header[-1])
    if misplaced or counted or early_value or _wanted(request, table) in coordinates:
        raise InputError(f"its columns ({', '.join(header)}) are not named or ordered as {needs}. {_SAY}")


def _matrix(table: DataTable, words: bool) -> np.ndarray:
    """A table of nothing but values. A camera may label the first row, as in 'Frame 1'."""
    first = next((i for i in range(len(table.names)) if not table.is_blank(i) and not _is_margin(table, i)), 0)
    if len(table.names) > first + 1 and table.counts_rows(first) and not table.counts_rows(first + 1):
        raise InputError("its first column numbers the rows, but layout needs a matrix of values alone. Remove it.")
    matrix = np.column_stack(table.numbers(range(first, len(table.names)), words))
    counts = [bool(np.all(np.diff(row) == 1)) for row in matrix[:2]]
    if matrix.shape[1] > 3 and matrix[0, 0] in (0, 1) and counts == [True, False]:
        raise InputError("its first row numbers the columns, but layout needs a matrix of values alone. Remove it.")
    return matrix


def _is_margin(table: DataTable, column: int) -> bool:
    return not table.has_numbers(column) and not any(table.texts(column)[1:])
