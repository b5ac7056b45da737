"""Where a mesh whose x is a radius meets its axis."""

import numpy as np
from mpi4py import MPI

from bregman_hpc.errors import InputError, point_text
from bregman_hpc.mesh.patch import Patch

# A radius below this share of its cell's largest is a rounded 0. More closes thin wells, less misses coarse rounding.
_ROUNDED = 1e-5


def axis_width(cells: Patch) -> float:
    """The largest |x| of the vertices that lie on the axis but for rounding. It refuses a mesh that has no axis."""
    vertices = cells.vertices
    if cells.dimension == 3:
        raise InputError("needs an interval or a 2D mesh, whose x is the radius, and this mesh is 3D.", "axisymmetric")
    radii = np.abs(vertices.coordinates[cells.corners, 0])
    rounded = radii.max(initial=0, where=radii <= _ROUNDED * radii.max(axis=1, keepdims=True))
    width = float(vertices.comm.allreduce(rounded, op=MPI.MAX))
    if (least := vertices.box[0, 0]) < -width:
        place = min(
            sum(vertices.comm.allgather(vertices.coordinates[vertices.coordinates[:, 0] == least].tolist()), [])
        )
        raise InputError(
            f"makes x the radius, but that is negative at {point_text(place)}. Mesh only the half with x >= 0.",
            "axisymmetric",
        )
    return width
