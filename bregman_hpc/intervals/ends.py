"""The two ends of each integral's interval."""

import math
from collections.abc import Callable

import numpy as np

from bregman_hpc.fields.evaluation import Field
from bregman_hpc.intervals.corners import Corners
from bregman_hpc.intervals.groups import Groups
from bregman_hpc.intervals.region import Region
from bregman_hpc.intervals.search import End, Search
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.trust.bins import Bins

# More groups at the start save rounds, and make each dearer.
_FIRST_GROUPS = 600


class Ends:
    """All ranks work together. `pause` is called often, and may raise.

    `misfit` is that of a control within the bounds: the best, unless it fits with ease. The `verdict` is "fits",
    "narrow" if little room is left, "none" if a certificate shows that no control fits, or else "not found".
    """

    def __init__(self, control: ControlSpace, region: Region, pause: Callable[[], object] = lambda: None) -> None:
        self._corners, self._region, self._pause = Corners(control), region.compressed(control), pause
        bins = Bins(control, _FIRST_GROUPS)
        labels = (bins.indicator @ np.arange(len(bins))).astype(int)
        self._groups = Groups(control.space.comm, labels[self._corners.entries], len(bins))
        self._search = Search(self._corners, self._region, self._groups, pause)
        self.misfit = math.hypot(self._search.misfit, region.rest)
        self.any_fits = self._search.misfit < region.reach
        if self.any_fits:
            self.verdict = "fits" if region.is_easy(self._search.misfit) else "narrow"
        else:
            self.verdict = "none" if self._search.least_misfit >= region.reach else "not found"

    def of(self, field: Field) -> Callable[[int], End]:
        """Its function gives this weight's least integral for −1, and its largest for 1. Some control must fit."""
        search, weight = self._search, self._corners.weight(field)
        if plain := self._corners.constant_at_jumps(weight):
            other = Search(plain[0], self._region, self._groups, self._pause)
            # The data may demand a finer control than that.
            if self._region.reach - other.misfit > 0.9 * (self._region.reach - search.misfit):
                search, weight = other, plain[1]

        def end(sign: int) -> End:
            found = search.least(-sign * weight)
            return found._replace(value=-sign * found.value + 0.0)

        return end
