"""All the readings of one file, ready to be interpolated. Serial: it needs neither Firedrake nor MPI."""

from dataclasses import replace

import numpy as np

from bregman_hpc.errors import point_text
from bregman_hpc.inputs.data import marks
from bregman_hpc.inputs.data.cleaning import require_same_unit
from bregman_hpc.inputs.data.interpolation.choice import interpolant_of
from bregman_hpc.inputs.data.interpolation.cloud import Cloud
from bregman_hpc.inputs.data.interpolation.cover import Cover
from bregman_hpc.inputs.data.interpolation.gridded import Grid
from bregman_hpc.inputs.data.readings import Readings, Request, grid_points
from bregman_hpc.inputs.spec.files import shown_name

_GRID_SAMPLE = 40_000


class WholeData:
    """`sites` and `values` are the data's points, or a sample of a grid.

    A state is smooth. Any other field may jump, so that only a value that looks like a mark is refused in it.
    """

    def __init__(self, request: Request, readings: Readings, is_state: bool = True) -> None:
        readings = replace(readings, values=marks.with_gaps(request, readings.values))
        self.interpolant, kind = interpolant_of(request, readings)
        low, high = request.box
        if isinstance(self.interpolant, Grid):
            self.sites, self.values = self.interpolant.sample(_GRID_SAMPLE)
            axes = self.interpolant.axes
            ends = np.array([axis[[0, -1]] for axis in axes]).T
            inside = np.prod([np.sum((axis >= low[i]) & (axis <= high[i])) for i, axis in enumerate(axes)])
        else:
            self.sites, self.values = self.interpolant.sites, self.interpolant.values
            outline = self.interpolant.vertices if isinstance(self.interpolant, Cloud) else self.sites
            ends = np.array([outline.min(axis=0), outline.max(axis=0)])
            inside = np.all((self.sites >= low) & (self.sites <= high), axis=1).sum()
        require_same_unit(request, ends, readings.unit, inside)
        needed = self.interpolant.within(request.box) if isinstance(self.interpolant, Grid) else self.interpolant
        far = marks.far_values(needed.values, marks.IN_SPACE)

        def where(value: float) -> str:
            sites = grid_points(needed.axes) if isinstance(needed, Grid) else needed.sites
            return f"at {point_text(sites[np.argmax(needed.values == value)])}"

        marks.require_none_far(request, far if is_state else marks.far_values(needed.values, np.inf), where)
        kind += f"; {far[0]:.9g} {where(far[0])} lies far outside the other values, and is kept" if far else ""
        name, count = shown_name(request.path), int(self.interpolant.numbers.max()) + 1
        scaled = f", coordinates times {request.keys['scale']:g}" if "scale" in request.keys else ""
        self.description = " ".join(f"{name}: {readings.how}{scaled}; {kind}".split())
        self.cover = Cover(name, readings.how, ends, request.box, count, readings.cells is not None)

    def coverage(self, points: np.ndarray) -> np.ndarray:
        chunks = np.array_split(points, len(points) // 32768 + 1)
        return np.concatenate([self.interpolant.locate(chunk)[2] for chunk in chunks])
