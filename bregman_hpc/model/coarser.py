"""The same problem on a coarse level of the mesh's hierarchy."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from bregman_hpc.model.transfer import Transfer

if TYPE_CHECKING:
    from bregman_hpc.model.discretisation import Discretisation


class CoarseModel:
    """Carries controls and data between a discretisation and `model`, which may also lie on the same mesh."""

    def __init__(self, fine: "Discretisation", model: "Discretisation") -> None:
        self.model, self._observation, self._control = model, fine.observation, fine.penalty
        self._state = Transfer(fine.domain, model.domain)
        pairs = zip(fine.penalty.layers, model.penalty.layers, strict=True)
        self._layers = [Transfer(own.domain, other.domain) for own, other in pairs]

    def restrict(self, q: np.ndarray) -> np.ndarray:
        return self._by_layer(Transfer.restrict, self._control.split(q))

    def restrict_load(self, load: np.ndarray) -> np.ndarray:
        return self._by_layer(Transfer.restrict_load, self._control.split(load))

    def prolong(self, q: np.ndarray) -> np.ndarray:
        return self._by_layer(Transfer.prolong, self.model.penalty.split(q))

    def prolongation(self, rows: list[np.ndarray]) -> tuple[np.ndarray, sparse.csr_array]:
        """A table T and a matrix P, such that P Tᵀ holds `prolong` of each row. T is as small as the rows are."""
        known = {id(layer.domain): transfer for layer, transfer in zip(self._control.layers, self._layers, strict=True)}
        matrices = {key: transfer.matrix() for key, transfer in known.items()}
        touched, blocks = zip(*(matrices[id(layer.domain)] for layer in self._control.layers), strict=True)
        table = [
            np.concatenate(
                [v.extended(x[: v.owned]) for v, x in zip(touched, self.model.penalty.split(row), strict=True)]
            )
            for row in rows
        ]
        return np.array(table), sparse.csr_array(sparse.block_diag(blocks)) if blocks[1:] else blocks[0]

    def restrict_data(self, y: np.ndarray) -> np.ndarray:
        return self.model.observation.taken_from(self._observation, y, self._state)

    def prolong_data(self, y: np.ndarray) -> np.ndarray:
        return self.model.observation.prolonged(y, self._state, self._observation)

    def _by_layer(self, move: Callable[[Transfer, np.ndarray], np.ndarray], parts: list[np.ndarray]) -> np.ndarray:
        moved = [move(transfer, part) for transfer, part in zip(self._layers, parts, strict=True)]
        return np.concatenate(moved) if len(moved) > 1 else moved[0]
