"""Quadrature rules that project onto the linear functions of a simplex."""

from functools import cache

import FIAT
import numpy as np


@cache
def rule(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Barycentric nodes, weights that sum to 1, and the map from samples to the projection's corner values.

    The last nodes lie by the corners and weigh nothing: they reveal a jump that cuts off only a corner.
    """
    n = dimension + 1
    if dimension == 0:
        return np.ones((1, 1)), np.ones(1), np.ones((1, 1))
    rule = FIAT.create_quadrature(FIAT.ufc_simplex(dimension), degree, "default" if degree < 10 else "canonical")
    points, weights = rule.get_points(), np.append(rule.get_weights(), np.zeros(n))
    nodes = np.vstack([np.column_stack([1 - points.sum(axis=1), points]), np.eye(n) * (1 - n * 1e-4) + 1e-4])
    weights /= weights.sum()
    moments = weights[:, None] * nodes
    return nodes, weights, moments @ np.linalg.inv(nodes.T @ moments)
