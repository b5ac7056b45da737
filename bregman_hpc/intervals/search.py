"""The least integral over the controls that fit, backed by a certificate.

For any w and any control u that fits, ∫c·u ≥ (w, z) − ρ‖w‖ + ∫min(lower·g, upper·g), where g = c − S*w. That is
evaluated exactly on the mesh, so an end is valid however w was found. A good w comes from a small problem, in which the
corners of the mesh move in groups. Groups in which g changes its sign are split, until the two values agree.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bregman_hpc.intervals import cone
from bregman_hpc.intervals.corners import Corners
from bregman_hpc.intervals.groups import Groups, summed
from bregman_hpc.intervals.region import Region
from bregman_hpc.parallel import on_root, total

_MOST_ROUNDS = 30
# How far out an end may stay, as a share of a length that is seldom above a quarter of the interval's width.
_TOLERANCE = 0.06
# Where a bound is missing, g must have the right sign. This share of the tolerance is spent on keeping it away from 0.
_MARGIN, _AHEAD = 0.7, 3
# The search puts a missing bound at this many times the amount that would explain the data from the best-seen place.
_FAR = 1e7
# g counts as 0 where it is this small beside its terms. The rows are no more accurate.
_ROUNDING = 1e-9
# The part of a group in which g is this near to its worst value becomes a group of its own.
_WORST = 0.8
# The kinds of corners, by their bounds.
_BOTH, _LOWER, _UPPER, _NEITHER = range(4)


class End(NamedTuple):
    """`missing` names the bounds for want of which it is infinite. Unless it `is_tight`, it may lie too far out."""

    value: float
    missing: tuple[str, ...] = ()
    is_tight: bool = True


class _Solution(NamedTuple):
    """Of the groups' problem: each corner's amount, w, the misfit, and the missing bounds that it runs into."""

    amounts: np.ndarray
    w: np.ndarray
    misfit: float
    missing: tuple[str, ...]


class Search:
    """All ranks work together. It starts from `groups`, and calls `pause` in every round, which may raise.

    `misfit` is that of a control within the bounds: the best, unless it fits with ease. None is below `least_misfit`.
    Both leave out the region's `rest`.
    """

    def __init__(self, corners: Corners, region: Region, groups: Groups, pause: Callable[[], object]) -> None:
        self._corners, self._region, self._pause, self._comm = corners, region, pause, corners.comm
        # The norm of the readings that a unit amount at each corner produces.
        self._reach = corners.values @ np.sqrt(np.einsum("rn,rn->n", region.rows, region.rows)) / region.sigma
        self._unit = 1 / corners.largest(self._reach)
        self._far = _FAR * (float(np.linalg.norm(region.data)) + region.radius) * self._unit
        near = self._far / total(self._comm, corners.measures.sum())[0]
        has_lower, has_upper = corners.lower > -near, corners.upper < near
        self._kind = _LOWER * ~has_upper + _UPPER * ~has_lower
        # From `base`, each corner's amount moves by multiples of its `shape`: up to once, if it has both bounds.
        self._base = corners.measures * np.choose(self._kind, [corners.lower, corners.lower, corners.upper, 0])
        self._shape = corners.measures * np.choose(self._kind, [corners.upper - corners.lower, 1, -1, 1])
        self._data = region.data - summed(self._comm, region.rows @ (self._base @ corners.values)) / region.sigma
        self.misfit, end, self._groups = self._refined(None, groups.split(self._kind, 4))
        self.least_misfit = end.value

    def least(self, weight: np.ndarray) -> End:
        """Some control must fit."""
        return self._refined(weight, self._groups)[1] if self._corners.largest(np.abs(weight)) else End(0.0)

    def _refined(self, weight: np.ndarray | None, groups: Groups) -> tuple[float, End, Groups]:
        """The groups' least integral, or without a weight their least misfit, and the certificate below it."""
        corners, region = self._corners, self._region
        c, radius = (np.zeros(len(groups.of)), 0.0) if weight is None else (weight, region.reach)
        # The change of the result that the data could just notice.
        step = region.radius * (1.0 if weight is None else self._unit * corners.largest(np.abs(c)))
        best, one_sided = corners.least(c), np.choose(self._kind, [0, 1, -1, 0])
        margin, share = 0.0, _MARGIN
        for _ in range(_MOST_ROUNDS):
            self._pause()
            amounts, w, misfit, missing = self._solved(c - margin * one_sided * self._reach, groups, radius, step)
            size, g = float(np.linalg.norm(w)), c - corners.values @ (w @ region.rows) / region.sigma
            g[np.abs(g) <= _ROUNDING * (np.abs(c) + size * self._reach)] = 0
            best = max(best, w @ region.data - radius * size + corners.least(g))
            found, seen = total(self._comm, c @ (self._base + amounts), np.abs(amounts * one_sided) @ self._reach)
            if weight is None:
                found, allowed = misfit, misfit if region.is_easy(misfit) else abs(region.reach - misfit) / 4
            else:
                allowed = _TOLERANCE * (radius - self.misfit) * size
            allowed += 1e-3 * step
            if is_tight := self._comm.bcast(found - best <= allowed):
                break
            wanted = min(allowed / seen, 0.1 * size) if seen else 0.0
            # Corners that are nearly wrong are split off too, which saves later rounds.
            finer = groups if missing else self._split(groups, g - _AHEAD * wanted * one_sided * self._reach, allowed)
            if finer.count == groups.count:
                if not margin:
                    break
                share = 0.0
            groups, margin = finer, share * wanted
        missing = missing if best == -math.inf else ()
        return found, End(float(best), missing, bool(is_tight or missing)), groups

    def _solved(self, c: np.ndarray, groups: Groups, radius: float, step: float) -> _Solution:
        region, kinds, sizes = self._region, groups.largest(self._kind).astype(int), groups.sums(np.abs(self._shape))
        spans, origin = np.choose(kinds, [sizes, self._far, self._far, 2 * self._far]), (kinds == _NEITHER) / 2
        shapes = self._shape * np.divide(spans, sizes, where=sizes > 0, out=0 * sizes)[groups.of]
        members = sparse.csc_array((shapes, groups.of, np.arange(len(c) + 1)), shape=(groups.count, len(c)))
        loads = sparse.csr_array(members @ self._corners.values)
        columns = summed(self._comm, np.array([loads @ row for row in region.rows])) / region.sigma
        cost, data = groups.sums(shapes * c), self._data + columns @ origin
        matrix = np.vstack([np.zeros(groups.count), columns])
        start = np.choose(kinds, [0.5, 1 / _FAR, 1 / _FAR, 0.5])
        if not radius:  # the radius is one more unknown, and is the cost
            most = 2 * (float(np.linalg.norm(self._data)) + step)
            matrix = np.column_stack([matrix, -most * np.eye(len(matrix))[0]])
            cost, start = np.append(cost, most), np.append(start, 0.5)
        problem = cone.Problem(cost, matrix, np.append(radius, data))
        x, y = on_root(self._comm, lambda: cone.minimise(problem, start, step / region.radius, 1e-4 * step))
        x = x[: groups.count]
        hits = {"lower": kinds[x > 0.99] == _UPPER, "upper": np.isin(kinds[x > 0.99], (_LOWER, _NEITHER))}
        hits["lower"] = np.append(hits["lower"], kinds[x < 0.01] == _NEITHER)
        missing = tuple(name for name, hit in hits.items() if hit.any())
        return _Solution(shapes * (x - origin)[groups.of], -y[1:], float(np.linalg.norm(columns @ x - data)), missing)

    def _split(self, groups: Groups, g: np.ndarray, allowed: float) -> Groups:
        """By the sign of g, in the groups where that costs the certificate most."""
        kinds, slope = groups.largest(self._kind).astype(int), g * self._shape
        up, down = groups.sums(np.maximum(slope, 0)), groups.sums(np.maximum(-slope, 0))
        is_endless = np.choose(kinds, [0, down, down, up + down]) > 0
        loss = np.where(is_endless, np.inf, np.minimum(up, down))
        order, is_split = np.argsort(loss), np.empty(groups.count, dtype=bool)
        is_split[order] = np.cumsum(loss[order]) > allowed / 4
        # A corner is wrong if it would move without end, or otherwise than most of its group.
        side = np.where(np.isin(kinds, (_BOTH, _NEITHER)) & (down > up), 1, -1) * is_split
        wrong = g * np.sign(self._shape) * side[groups.of]
        return groups.split((wrong > 0) * (1 + (wrong >= _WORST * groups.largest(wrong)[groups.of])), 3)
