"""Letting the data choose the smoothness: the one whose chosen step has the least risk."""

from dataclasses import replace

import numpy as np

from bregman_hpc.trust.trials import Trials, Variant

# The longest length, as a share of the control's domain. The others halve, down to about half a bin.
_LONGEST = 0.8
# A smoothness must lower the risk by this much to be taken in place of none, which keeps a tie from rounding.
_MARGIN = 1e-3


def smoothest(trials: Trials, variant: Variant) -> Variant:
    """It tries every second length, and then the neighbours of the best."""
    lengths = _lengths(trials)
    scores = {0.0: trials.score(replace(variant, length=0.0)) - _MARGIN}

    def best_of(candidates: list[float]) -> float:
        for length in candidates:
            scores[length] = trials.score(replace(variant, length=length))
            if length < min(scores, key=scores.__getitem__) / 8:  # the risk has risen twice since its least
                break
        return min(scores, key=scores.__getitem__)

    best = best_of(lengths[1::2])
    if best:
        place = lengths.index(best)
        best = best_of(lengths[place - 1 : place + 2 : 2])
    return replace(variant, length=best)


def _lengths(trials: Trials) -> list[float]:
    extent, spacing = trials.extent()
    halvings = int(np.log2(_LONGEST * extent / (0.4 * spacing))) if extent else -1
    return [_LONGEST * extent / 2**i for i in range(halvings + 1)]
