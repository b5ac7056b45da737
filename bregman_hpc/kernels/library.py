"""Calls the functions of a C file, with arguments that are checked against their declarations."""

import ctypes
import operator
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from bregman_hpc.kernels.compiler import library

_COMMON = Path(__file__).with_name("simplex.c")
_DTYPES = {"double": "f8", "float": "f4", "int64_t": "i8", "int32_t": "i4", "int8_t": "i1", "_Bool": "?"}

Converter = Callable[[Any], Any]


class Kernels:
    """The loops of one C file, for simplices with `corners` vertices in a space of `dimension`.

    All ranks make it together. `macros` are defined ahead of the file.
    """

    def __init__(self, path: Path, corners: int, dimension: int, comm: MPI.Intracomm, **macros: str) -> None:
        source = _source(path, NV=corners, DIM=dimension, **macros)
        self._library, self._converters = library(source, comm), _converters(source)

    def __call__(self, name: str, *arguments: Any) -> None:
        try:
            converted = [convert(value) for convert, value in zip(self._converters[name], arguments, strict=True)]
        except (TypeError, ValueError) as error:
            raise TypeError(f"The kernel {name} got a wrong argument: {error}") from None
        getattr(self._library, name)(*converted)


@cache
def _source(path: Path, **macros: object) -> str:
    definitions = "".join(f"#define {name} {value}\n" for name, value in macros.items())
    return definitions + _COMMON.read_text() + path.read_text()


def address(array: np.ndarray, dtype: Any, writes: bool = False) -> ctypes.c_void_p:
    if not isinstance(array, np.ndarray) or array.dtype != dtype:
        raise TypeError(f"an array of {np.dtype(dtype)} is needed, not {getattr(array, 'dtype', type(array))}.")
    if not array.flags.c_contiguous or (writes and not array.flags.writeable):
        raise TypeError(f"a contiguous{' and writeable' * writes} array is needed.")
    return ctypes.c_void_p(array.ctypes.data)


@cache
def _converters(source: str) -> dict[str, list[Converter]]:
    """For each parameter of each function that the file exports. A macro may stand for a type or for parameters."""
    macros, converters = re.findall(r"(?m)^#define (\w+) (.*)$", source), {}
    for name, parameters in re.findall(r"(?m)^void (\w+)\(([^)]*)\)", source):
        for macro, text in reversed(macros):
            parameters = re.sub(rf"\b{macro}\b", text, parameters)
        converters[name] = list(map(_converter, parameters.split(",")))
    return converters


def _converter(parameter: str) -> Converter:
    words = parameter.replace("*", " ").split()
    kind = words[words[0] == "const"]
    if "*" not in parameter:
        return {"double": ctypes.c_double, "int64_t": lambda value: ctypes.c_int64(operator.index(value))}[kind]
    if kind not in _DTYPES:
        return ctypes.byref  # a structure
    pointer = partial(address, dtype=np.dtype(_DTYPES[kind]), writes=words[0] != "const")
    return lambda array: None if array is None else pointer(array)
