"""What to tell a user whose data do not reach a point. Only a small gap in dense data is one to bridge."""

from dataclasses import dataclass

import numpy as np

from bregman_hpc.errors import InputError, point_text
from bregman_hpc.inputs.data.cleaning import scale_to_mesh
from bregman_hpc.inputs.data.interpolation.choice import Interpolant

# Up to this many points, by dimension, may be single sensors.
_FEW = {1: 30, 2: 200, 3: 500}
# The widest gap for which `reach` is advised, as a part of the mesh's diagonal.
_SMALL_GAP = 0.05


@dataclass(frozen=True)
class Cover:
    """`ends` and `box` are the bounding boxes of the data and the mesh. `has_cells` marks another solver's field."""

    name: str
    how: str
    ends: np.ndarray
    box: np.ndarray
    count: int
    has_cells: bool

    def locate(self, part: Interpolant, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Places in the part's values and their weights, or an error about the point that is furthest from the data."""
        places, weights, covered = part.locate(points)
        if covered.all():
            return places, weights
        distance = part.distance(points[~covered])
        raise InputError(
            f"{self.name}: the data do not cover the point {point_text(points[~covered][distance.argmax()])}, which "
            f"is about {distance.max():.3g} from the nearest of them. They span {point_text(self.ends[0])} to "
            f"{point_text(self.ends[1])}, and were read as: {self.how}. {self._advice(distance.max())}"
        )

    def _advice(self, gap: float) -> str:
        widths = self.box[1] - self.box[0]
        if factor := scale_to_mesh(self.ends, self.box):
            return f"If they are in another unit than the mesh, add scale = {factor:g} beside the file name."
        beyond, short = (np.max(sign * (self.ends - self.box) * [[-1], [1]], axis=0) for sign in (1, -1))
        if np.any(beyond > widths / 4) and np.any(short > _SMALL_GAP * widths):
            return (
                f"The mesh spans {point_text(self.box[0])} to {point_text(self.box[1])}. Check the units, the origin, "
                "and which columns are the coordinates; columns = [...] beside the file name settles that."
            )
        if self.count <= _FEW[len(widths)] and not self.has_cells:
            return (
                f"{self.count} points are too few to stand for a field where there are none. If they are sensors, give "
                'them as target.sensors = { file = "..." }. Otherwise check the units, or observe a smaller region.'
            )
        if gap <= _SMALL_GAP * np.linalg.norm(widths) and not np.any((beyond > widths / 4) & (short > 0)):
            return "Observe a smaller region, or add reach = DISTANCE beside the file name to accept gaps of that size."
        return "Check the units and the columns, or observe only the region that was measured."
