"""Uniform refinement of a rank's cells, without building the finer mesh's edges and faces."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from bregman_hpc.mesh.prolongation import Prolongation
from bregman_hpc.mesh.tagged import TaggedCells
from bregman_hpc.mesh.vertices import Vertices
from bregman_hpc.parallel import Exchange

# A cell's children. "01" is the midpoint between its corners 0 and 1. Tetrahedra are cut as DMPlex cuts them, with
# their corners in its order, since that decides each inner diagonal and stored checkpoints depend on those.
_CHILDREN = {
    1: "00 01, 01 11",
    2: "00 01 02, 01 11 12, 01 12 02, 02 12 22",
    3: "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, 02 03 01 23, 13 12 01 23, 23 01 02 12, 23 01 13 03",
}


def refined(level: TaggedCells) -> tuple[TaggedCells, Prolongation]:
    """The next finer level, and the interpolation to it."""
    coarse, n = level.vertices, level.cells.shape[1]
    size, pairs = len(coarse.numbers), list(combinations(range(n), 2))
    # A fine vertex is the mean of two coarse ones, which may be the same. Sorting by those keeps neighbours close.
    keys = np.empty(size + len(pairs) * len(level.cells), np.int64)
    keys[:size] = np.arange(size) * (size + 1)
    for slot, (a, b) in zip(keys[size:].reshape(len(pairs), -1), pairs, strict=True):
        first, second = level.cells[:, a], level.cells[:, b]
        slot[:] = np.minimum(first, second) * np.int64(size) + np.maximum(first, second)
    keys, inverse = np.unique(keys, return_inverse=True)
    ends = np.array(np.divmod(keys, max(size, 1)))
    is_owned, numbers = _numbering(coarse, ends)

    order = np.argsort(~is_owned, kind="stable")
    position = np.empty(len(order), np.int32)
    position[order] = np.arange(len(order))
    index, ends, owned = position[inverse], ends[:, order], int(is_owned.sum())
    points = (np.take(coarse.coordinates, ends[0], axis=0) + np.take(coarse.coordinates, ends[1], axis=0)) / 2
    vertices = Vertices(coarse.comm, points, numbers[order], owned)

    nodes = {(a, a): index[level.cells[:, a]] for a in range(n)}
    nodes |= dict(zip(pairs, index[size:].reshape(len(pairs), -1), strict=True))
    children = [[(int(node[0]), int(node[1])) for node in child.split()] for child in _CHILDREN[n - 1].split(",")]
    cells = np.column_stack([nodes[node] for child in children for node in child]).reshape(-1, n)

    # The children of the facet opposite a corner are those of the children's facets that do not involve it.
    on_facet = np.array(
        [
            [
                (number, opposite)
                for number, child in enumerate(children)
                for opposite in range(n)
                if all(corner not in node for node in child[:opposite] + child[opposite + 1 :])
            ]
            for corner in range(n)
        ]
    )
    facets = on_facet[level.facets[:, 1]]
    facets[..., 0] += len(children) * level.facets[:, :1]
    finer = replace(
        level,
        vertices=vertices,
        cells=cells,
        cell_group=np.repeat(level.cell_group, len(children)),
        facets=facets.reshape(-1, 2),
        facet_group=np.repeat(level.facet_group, on_facet.shape[1]),
    )
    return finer, Prolongation(coarse.comm, coarse.numbers[ends[:, :owned].T], None, coarse.owned)


def _numbering(coarse: Vertices, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which fine vertices this rank owns, and the global number of each.

    The ranks that share one meet at the owner of its first end. That rank takes it if it can, or else the lowest.
    """
    comm = coarse.comm
    is_shared = coarse.update(coarse.accumulate(np.ones(len(coarse.numbers)))) > 1
    shared = np.flatnonzero(is_shared[ends[0]] & is_shared[ends[1]])
    names = np.sort(coarse.numbers[ends[:, shared]].T, axis=1)
    exchange = Exchange(comm, coarse.owner(names[:, 0]))
    claims = exchange.send(names)
    by_priority = np.argsort(exchange.senders() != comm.rank, kind="stable")
    _, first, same = np.unique(claims[by_priority], axis=0, return_index=True, return_inverse=True)
    winner = np.empty(len(claims), np.int64)
    winner[by_priority] = by_priority[first[same.ravel()]]

    is_owned = np.ones(ends.shape[1], dtype=bool)
    is_owned[shared] = exchange.answer(winner == np.arange(len(claims)))
    numbers = np.cumsum(is_owned) - 1 + (comm.exscan(int(is_owned.sum())) or 0)
    numbers[shared] = exchange.answer(exchange.send(numbers[shared])[winner])
    return is_owned, numbers
