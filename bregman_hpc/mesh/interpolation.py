"""The interpolation from a coarse level of a hierarchy to the finest, as one sparse matrix on each rank."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from bregman_hpc.matrices import own_rows
from bregman_hpc.memory import release_freed
from bregman_hpc.mesh.ghosts import localised
from bregman_hpc.mesh.prolongation import Prolongation
from bregman_hpc.mesh.vertices import Vertices


def composed(
    fine: Vertices, prolongations: Sequence[Prolongation], is_free: np.ndarray | None = None
) -> tuple[Vertices, sparse.csr_array]:
    """The coarse vertices that this rank touches, and the interpolation from those to its fine ones.

    `is_free` marks the owned coarse vertices that take part. By default all do.
    """
    comm, numbers, owned, factors = fine.comm, fine.numbers, fine.owned, []
    for prolongation in prolongations:
        rows, owned = _local_rows(prolongation.matrix(), numbers[owned:]), prolongation.coarse_owned
        indices, numbers = localised(comm, rows.indices, owned)
        factors.append(sparse.csr_array((rows.data, indices, rows.indptr), shape=(rows.shape[0], len(numbers))))
    coarse = Vertices(comm, np.empty((len(numbers), 0)), numbers, owned)
    whole = sparse.diags_array(coarse.extended(np.ones(owned) if is_free is None else 1.0 * is_free), format="csr")
    for factor in reversed(factors):
        whole = factor @ whole
    return coarse, whole


def _local_rows(matrix: PETSc.Mat, copies: np.ndarray) -> sparse.csr_array:
    """This rank's own rows, followed by these of other ranks. It destroys the matrix."""
    rows = PETSc.IS().createGeneral(copies.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    columns = PETSc.IS().createStride(matrix.size[1], 0, 1, comm=PETSc.COMM_SELF)
    parts = [own_rows(matrix), own_rows(matrix.createSubMatrices(rows, columns)[0])]
    matrix.destroy()
    release_freed()
    return sparse.vstack(parts, format="csr")
