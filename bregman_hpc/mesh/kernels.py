"""Compiles and calls the loops in simplices.c, through Firedrake's compiler and its cache."""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from pyop2.compilation import load


class _Cells(ctypes.Structure):
    _fields_ = [
        ("count", ctypes.c_int64),
        *((name, ctypes.c_void_p) for name in ("vertices", "volume", "lower", "upper")),
        ("lower_stride", ctypes.c_int64),
        ("upper_stride", ctypes.c_int64),
    ]


class Kernels:
    """The loops for simplices with a given number of vertices."""

    def __init__(self, corners: int, comm: MPI.Comm) -> None:
        source = f"#define NV {corners}\n" + Path(__file__).with_name("simplices.c").read_text()
        # Firedrake's default flags include -ffast-math, which would break the exact comparisons with the bounds.
        self._library = load(source, "c", cppargs=("-fno-fast-math",), comm=comm)
        self._library.error_squared.restype = ctypes.c_double
        self._library.boxes_around.restype = ctypes.c_int64

    def __call__(self, name: str, *arguments: Any) -> Any:
        return getattr(self._library, name)(*map(_argument, arguments))


def cells(vertices: np.ndarray, volume: np.ndarray, *bounds: np.ndarray) -> _Cells:
    """The C view of some simplices. A bound has one row for each, or a single row. The arrays must outlive it."""
    pointers = [_argument(array) for array in (vertices, volume, *bounds)]
    strides = [vertices.shape[1] if bound.ndim == 2 else 0 for bound in bounds]
    return _Cells(len(volume), *pointers, *strides)


def _argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("The kernels need contiguous arrays.")
        return ctypes.c_void_p(value.ctypes.data)
    if isinstance(value, _Cells):
        return ctypes.byref(value)
    return None if value is None else ctypes.c_int64(value)
