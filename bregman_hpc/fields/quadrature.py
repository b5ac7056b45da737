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


def projected(samples: np.ndarray, density: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a row of samples at a rule's nodes in each simplex, and the `density` of their patch.

    Returns the projection's corner values, the squares of what it leaves at the nodes, and their mean.
    """
    nodes, weights, projector = rule(density.shape[-1] - 1, degree)
    if density.ndim == 1:
        linear = samples @ projector
        rest = (samples - linear @ nodes.T) ** 2
        return linear, rest, rest @ weights
    weights, level = weights * (density @ nodes.T), samples[:, :1]  # as differences, so that a constant stays that
    gram = np.tensordot(weights, nodes[:, :, None] * nodes[:, None], 1)
    linear = level + np.linalg.solve(gram, ((weights * (samples - level)) @ nodes)[..., None])[..., 0]
    rest = (samples - linear @ nodes.T) ** 2
    return linear, rest, np.einsum("nq,nq->n", rest, weights)
