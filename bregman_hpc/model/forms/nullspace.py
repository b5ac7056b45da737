"""The states that a singular equation leaves open."""

from typing import Any

import firedrake as fd
import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.model.forms.vectors import entries, fill


class NullSpace:
    """States and loads lose their part along it in L². PETSc's own projection would depend on the mesh's grading."""

    def __init__(self, space: Any, basis: Any) -> None:
        self._comm, state = space.comm, fd.Function(space)
        self.vectors = np.zeros((0, len(entries(state)))) if basis is None else _vectors(state, basis)
        form = fd.inner(state, fd.TestFunction(space)) * fd.dx
        loads = []
        for vector in self.vectors:
            fill(state, vector)
            loads.append(entries(fd.assemble(form)))
        weighed = np.reshape(loads, self.vectors.shape)
        self._duals = np.linalg.solve(self._comm.allreduce(self.vectors @ weighed.T), weighed) if loads else weighed

    def cleared(self, state: np.ndarray) -> np.ndarray:
        return state - self._comm.allreduce(self._duals @ state) @ self.vectors if len(self.vectors) else state

    def balanced(self, load: np.ndarray) -> np.ndarray:
        """The transpose of `cleared`."""
        return load - self._comm.allreduce(self.vectors @ load) @ self._duals if len(self.vectors) else load


def _vectors(state: fd.Function, basis: Any) -> np.ndarray:
    sizes = [part.dat.data_ro.size for part in state.subfunctions]
    if isinstance(basis, fd.MixedVectorSpaceBasis):
        pieces = list(zip(basis, np.cumsum([0, *sizes]), sizes, strict=False))
    elif isinstance(basis, fd.VectorSpaceBasis):
        pieces = [(basis, 0, sum(sizes))]
    else:
        raise InputError(f"must be a VectorSpaceBasis or a MixedVectorSpaceBasis, not {basis!r}.", "nullspace")
    vectors = []
    for piece, start, size in pieces:
        if isinstance(piece, fd.VectorSpaceBasis):
            petsc = piece.nullspace()
            for values in [vector.array_r for vector in petsc.getVecs()] + [np.ones(size)] * petsc.hasConstant():
                vectors.append(np.pad(values, (start, sum(sizes) - start - size)))
    return np.reshape(vectors, (len(vectors), sum(sizes)))
