"""Which slice of an array is the field, where its dimensions have names: that of one time, one depth, or both."""

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data import names
from bregman_hpc.inputs.data.arrays import Array, Arrays
from bregman_hpc.inputs.data.readings import Request, choices


def picked(request: Request, file: Arrays, value: Array, axes: dict[int, Array]) -> dict[str, int]:
    """The index along each dimension that is none of the mesh's. It is empty where `layout` has to tell those."""
    index, sizes = request.keys.get("index"), dict(zip(value.dimensions, value.shape, strict=False))
    own = {name for array in axes.values() for name in array.dimensions if not names.is_time(name)}
    is_clear = len(axes) == request.dimension and bool(own) and "layout" not in request.keys
    is_needed = isinstance(index, dict) or len(value.long_shape) > request.dimension + 1
    if not (is_clear or is_needed) or not sizes or "" in sizes or not own <= set(sizes):
        return {}
    own |= set(value.dimensions[-request.dimension :]) if len(axes) < request.dimension else set()
    extra = [name for name, size in sizes.items() if name not in own and size > 1]
    lines = [array for array in file.arrays if array.name in extra and array.numeric and len(array.shape) == 1]
    labels = {array.name: [f"{x:g} {array.unit}".strip() for x in array.load(request)] for array in lines}
    if not isinstance(index, dict):
        if len(extra) < 2:
            return {name: request.step(sizes[name], f"slices along '{name}'", labels.get(name, ())) for name in extra}
        index = {}
    given = {list(sizes)[names.position(name, list(sizes), "dimension")]: i for name, i in index.items()}
    if set(extra) - set(given) or any(name in own or not -sizes[name] <= i < sizes[name] for name, i in given.items()):
        listed = " and ".join(f"{sizes[name]} slices along '{name}'{choices(labels.get(name, ()))}" for name in extra)
        example = ", ".join(f'"{name}" = 0' for name in extra)
        raise InputError(
            f"holds {listed or 'one slice'}. Beside the file name, say which, as in index = {{ {example} }}."
        )
    return {name: i % sizes[name] for name, i in given.items()}
