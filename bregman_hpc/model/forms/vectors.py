"""This rank's entries of Firedrake's functions and products, as arrays. A mixed space's fields follow one another."""

from typing import Any

import numpy as np
from petsc4py import PETSc


def entries(function: Any) -> np.ndarray:
    return np.concatenate([part.dat.data_ro.ravel() for part in function.subfunctions], dtype=float)


def fill(function: Any, values: np.ndarray) -> Any:
    """Returns the function."""
    start = 0
    for part in function.subfunctions:
        data = part.dat.data_wo
        data[...], start = values[start : start + data.size].reshape(data.shape), start + data.size
    return function


def times(matrix: PETSc.Mat, x: np.ndarray, transposed: bool = False) -> np.ndarray:
    rows, columns = matrix.getSizes()[:: -1 if transposed else 1]
    result = np.zeros(rows[0])
    source = PETSc.Vec().createWithArray(np.ascontiguousarray(x), columns, comm=matrix.comm)
    target = PETSc.Vec().createWithArray(result, rows, comm=matrix.comm)
    (matrix.multTranspose if transposed else matrix.mult)(source, target)
    source.destroy()
    target.destroy()
    return result
