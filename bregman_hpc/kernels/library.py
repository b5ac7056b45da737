"""Compiles and calls the package's loops over simplices, through Firedrake's compiler and its cache."""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from pyop2.compilation import load

_COMMON = Path(__file__).with_name("simplex.c")


class Kernels:
    """The loops of one C file, for simplices with `corners` vertices in a space of `dimension`."""

    def __init__(self, path: Path, corners: int, dimension: int, comm: MPI.Comm) -> None:
        source = f"#define NV {corners}\n#define DIM {dimension}\n{_COMMON.read_text()}{path.read_text()}"
        # Firedrake's default flags include -ffast-math, which would break the exact comparisons with the bounds.
        self._library = load(source, "c", cppargs=("-fno-fast-math",), comm=comm)

    def __call__(self, name: str, *arguments: Any) -> None:
        """Integers are passed with 64 bits, arrays and structures by address."""
        getattr(self._library, name)(*map(_argument, arguments))


def address(array: np.ndarray) -> ctypes.c_void_p:
    if not array.flags.c_contiguous:
        raise ValueError("The kernels need contiguous arrays.")
    return ctypes.c_void_p(array.ctypes.data)


def _argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return address(value)
    if isinstance(value, ctypes.Structure):
        return ctypes.byref(value)
    if isinstance(value, float):
        return ctypes.c_double(value)
    return None if value is None else ctypes.c_int64(value)
