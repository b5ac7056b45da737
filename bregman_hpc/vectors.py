"""Linear combinations of long vectors, without temporary ones."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import daxpy


def combination(weights: Sequence[float] | np.ndarray, vectors: Sequence[np.ndarray]) -> np.ndarray:
    """Σ weight·vector, for as many terms as both have."""
    return add_to(weights[0] * vectors[0], weights[1:], vectors[1:])


def add_to(x: np.ndarray, weights: Sequence[float] | np.ndarray, vectors: Sequence[np.ndarray]) -> np.ndarray:
    """x + Σ weight·vector, in place. x must be contiguous."""
    for weight, vector in zip(weights, vectors, strict=False):
        if weight and len(x):  # BLAS refuses the empty vector of a rank without vertices
            daxpy(vector, x, a=weight)
    return x
