"""Random numbers that depend on a seed, a stream and an index alone, so that any rank can draw any of them."""

import numpy as np
from scipy.special import ndtri


def normal(seed: int, stream: int, indices: np.ndarray) -> np.ndarray:
    return ndtri(uniform(seed, stream, indices))


def uniform(seed: int, stream: int, indices: np.ndarray) -> np.ndarray:
    """SplitMix64's outputs at these indices, between 0 and 1."""
    start = np.random.PCG64(seed).jumped(stream).random_raw(1)
    bits = start + indices.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52
