"""Numbers that stand for a gap. Instruments and models have many, so they are told by their distance from the rest."""

import re
from collections.abc import Callable
from itertools import product

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.readings import Request

# How many times their spread a value must lie from the rest: if it looks like a mark, in a sensor's series, or among
# places, where one may be next to a source. Less would refuse true peaks, and more would let marks pass.
_LIKE_A_MARK, _IN_TIME, IN_SPACE = 2, 3, 20
# The digits of 7999, -999.25, 9.9E+37, 888.8, and the ends of the ranges of integers.
_DIGITS = re.compile(r"\d?999+\d{0,2}|99|8888+|3276[78]|6553[45]|21474\d|42949\d")
_MOST_MARKS = 8


def with_gaps(request: Request, values: np.ndarray) -> np.ndarray:
    """The values, with NaN for the numbers that the key `missing` names."""
    for mark in np.atleast_1d(request.keys.get("missing", [])).tolist():
        if mark != "skip":  # a mark may have been stored in single precision
            values = np.where(np.abs(values - np.float64(mark)) <= 1e-7 * abs(mark), np.nan, values)
    return values


def far_values(values: np.ndarray, factor: float) -> list[float]:
    """The few lowest and highest values that lie far from all others.

    Values that thin out over orders of magnitude, as in a plume, are expected to go on so.
    """
    levels = np.unique(values[np.isfinite(values)]).astype(float)
    for low, high in sorted(product(range(_MOST_MARKS + 1), repeat=2), key=sum, reverse=True):
        rest = levels[low : max(len(levels) - high, 0)]
        if len(rest) < max(1, min(low + high, 3)):
            continue
        spread = rest[-1] - rest[0] if len(rest) > 2 else 2 * np.abs(rest).max()
        is_even = len(rest) > 3 + low + high and spread < 20 * (rest[len(rest) * 3 // 4] - rest[len(rest) // 4])
        far = [*levels[:low], *levels[len(levels) - high :]]
        limits = [_LIKE_A_MARK if _is_like_a_mark(x) else factor if is_even else np.inf for x in far]
        if all(max(rest[0] - x, x - rest[-1]) / limit > spread for x, limit in zip(far, limits, strict=True)):
            return far
    return []


def far_readings(values: np.ndarray, sensors: np.ndarray, times: np.ndarray | None) -> list[float]:
    if times is None or not np.ptp(times):
        return far_values(values, IN_SPACE)
    order = np.lexsort([times, sensors])
    every = np.split(values[order], np.flatnonzero(np.diff(sensors[order])) + 1)
    far = far_values(values, _IN_TIME)
    if far and all(own[0] in far for own in every):  # the sensors may all start far from where they go
        far = far_values(np.concatenate([own[np.argmax(own != own[0]) :] for own in every]), _IN_TIME)
    for own in every if not far and len(every) <= 1000 else []:
        # A quiet sensor's jump counts only if it is half of all that the sensors show otherwise.
        if jumps := far_values(own[np.argmax(own != own[0]) :], IN_SPACE):
            usual = np.ptp(values[~np.isin(values, jumps)])
            far += [x for x in jumps if abs(x - np.median(own)) > usual / 2]
    if far and any(_has_pulse(own, far) for own in every):
        far = []
    return far or far_values(values, np.inf)


def _has_pulse(series: np.ndarray, far: list[float]) -> bool:
    """A true pulse rises and falls, so that its neighbours leave the usual values too. A mark comes out of nothing."""
    is_far, usual = np.isin(series, far), series[~np.isin(series, far)]
    if not is_far.any() or not len(usual):
        return False
    heights = np.abs(series - np.median(usual))
    before, after = heights[:-1], heights[1:]
    lower, higher = np.minimum(before, after), np.maximum(before, after)
    is_raised = lower > 10 * np.median(heights[~is_far])
    return bool(np.any((is_far[:-1] | is_far[1:]) & is_raised & (lower < 0.9 * higher) & (lower > 0.02 * higher)))


def _is_like_a_mark(value: float) -> bool:
    digits = f"{abs(value):.5e}".partition("e")[0].replace(".", "").rstrip("0")
    is_round = abs(value) >= 1e19 and len(digits) == 1
    return abs(value) > 1e29 or is_round or (abs(value) >= 99 and bool(_DIGITS.fullmatch(digits)))


def require_none_far(request: Request, far: list[float], where: Callable[[float], str]) -> None:
    """`where` says where a value stands in the file."""
    if far and request.keys.get("extremes") != "keep":
        named = [mark for mark in np.atleast_1d(request.keys.get("missing", [])).tolist() if mark != "skip"]
        marks = ", ".join(f"{x:.9g}" for x in named + far)
        raise InputError(
            f"holds {far[0]:.9g} ({where(far[0])}), far outside its other values, which looks like a mark for a "
            f"missing one. Beside the file name, add missing = {f'[{marks}]' if ',' in marks else marks} if it is, or "
            'extremes = "keep" if it is a true value.'
        )
