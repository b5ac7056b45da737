"""preview.npz: a few samples of the control, from which a report is drawn without Firedrake."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from bregman_hpc.api.step import Step
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.parallel import together
from bregman_hpc.runs.files import FORMAT_VERSION, write_file

_ALONG_LINE, _ALONG_SIDE, _ON_BOUNDARY = 2000, 256, 4000


class Preview:
    """Samples on a grid, which in 3D is a slice at mid-height of the controlled part, or at boundary facets."""

    def __init__(self, model: Discretisation) -> None:
        self._comm = model.domain.comm
        patch, vertices = model.penalty.patch, model.domain.vertices
        if patch.is_boundary:
            self._rows = np.arange(0, len(patch), self._comm.allreduce(len(patch)) // _ON_BOUNDARY + 1)
            self._weights = np.full((len(self._rows), patch.dimension + 1), 1 / (patch.dimension + 1))
            self._points = vertices.coordinates[patch.corners[self._rows]].mean(axis=1)
            self._grid: dict[str, np.ndarray] = {}
            return
        low, high = vertices.box
        count = _ALONG_LINE if patch.dimension == 1 else _ALONG_SIDE
        axes = [a + (b - a) * (np.arange(count) + 0.5) / count for a, b in zip(low[:2], high[:2], strict=True)]
        if patch.dimension == 3:
            heights = self._comm.allgather(vertices.coordinates[patch.corners[:: len(patch) // 99 + 1, 0], 2])
            axes.append(np.median(np.concatenate(heights), keepdims=True) + 1e-6 * (high[2] - low[2]))
        points = np.column_stack([x.ravel() for x in np.meshgrid(*axes, indexing="ij")])
        self._points, self._rows, self._weights = patch.locate(points)
        self._grid = dict(zip("xyz", axes, strict=False))

    def write(self, path: Path, step: Step) -> None:
        pieces = self._comm.gather((self._points, *step.control.projection.at(step.q, self._rows, self._weights)))
        with together(self._comm):
            if pieces:
                points, control, active = map(np.concatenate, zip(*pieces, strict=True))
                content: dict[str, Any] = {"points": points, "control": control, "active": active}
                if self._grid:
                    values = np.full((2, *map(len, list(self._grid.values())[:2])), np.nan, dtype=np.float32)
                    values.reshape(2, -1)[:, points] = control, active
                    content = {**self._grid, "control": values[0], "active": values[1]}
                stream = io.BytesIO()
                np.savez_compressed(stream, format_version=FORMAT_VERSION, k=step.k, **content)
                write_file(path, stream.getvalue())
