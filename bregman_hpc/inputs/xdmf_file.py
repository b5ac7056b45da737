"""The arrays of an XDMF file, which meshes and fields share."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.companions import companion, split_reference

_KINDS = {"int": "i", "uint": "u", "char": "i", "uchar": "u"}


def resolved(element: Element, root: Element) -> Element:
    """The element, or the one that it refers to."""
    reference = element.get("Reference")
    if not reference:
        return element
    target = (element.text or "") if reference == "XML" else reference
    return root.findall("./" + target.strip().removeprefix("/Xdmf/"))[0]


def points_of(geometry: Element, root: Element, path: Path) -> np.ndarray:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    arrays = [array_of(item, root, path) for item in geometry.findall("DataItem")]
    if kind in ("X_Y", "X_Y_Z"):
        return np.column_stack([array.ravel() for array in arrays])
    if kind not in ("X", "XY", "XYZ"):
        raise InputError(f"has a geometry of type {kind}. Export it as an unstructured grid.")
    return arrays[0] if arrays[0].ndim == 2 else arrays[0].reshape(-1, len(kind))


def array_of(item: Element, root: Element, path: Path) -> np.ndarray:
    item = resolved(item, root)
    if len(item):
        raise InputError(f"has a data item of type {item.get('ItemType')}. Export it with plain arrays.")
    shape, text = [int(size) for size in item.get("Dimensions", "-1").split()], item.text or ""
    storage = item.get("Format", "XML").lower()
    if storage == "hdf":
        from bregman_hpc.inputs.hdf5_file import values_of

        written, name = split_reference(text)
        numbers = values_of(companion(path, written), name)
        return numbers.reshape(shape) if numbers.size == np.prod(shape) else numbers
    kind = _KINDS.get(item.get("DataType", item.get("NumberType", "")).lower(), "f")
    if storage == "binary":
        order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
        layout = f"{order}{kind}{item.get('Precision', '4')}"
        numbers = np.fromfile(companion(path, text), layout, offset=int(item.get("Seek", 0)))
        return numbers[: np.prod(shape)].reshape(shape)
    numbers = np.array(text.split(), float).reshape(shape)
    return numbers if kind == "f" else numbers.astype(np.int64)
