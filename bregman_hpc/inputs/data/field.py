"""A data file as a field on the distributed mesh."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from bregman_hpc.inputs.data import firedrake_file
from bregman_hpc.inputs.data.grids import read_grid
from bregman_hpc.inputs.data.interpolants import gridded, scattered
from bregman_hpc.inputs.data.point_table import read_points
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.fields import Field
from bregman_hpc.mesh.measured import Measured
from bregman_hpc.parallel import on_root, together

_GRID_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".he5")


class DataFile:
    """`box` holds the lowest and the highest corner of the mesh. `description` says how the file was read."""

    def __init__(self, spec: Spec, entry: Mapping[str, Any], box: np.ndarray, comm: MPI.Intracomm) -> None:
        self._spec, self._entry, self._box = spec, entry, box
        self.description = entry["file"]

    def on(self, domain: Domain) -> Field:
        spec, entry, box = self._spec, self._entry, self._box
        path, reach = spec.path(entry), entry.get("reach", 0.0)
        if path.suffix.lower() in _GRID_SUFFIXES and on_root(domain.comm, lambda: firedrake_file.is_checkpoint(path)):
            return firedrake_file.read_function(path, entry.get("name"), domain)
        with together(domain.comm):
            if path.suffix.lower() in _GRID_SUFFIXES:
                return Measured(gridded(str(path), *read_grid(path, entry, box), reach))
            points = read_points(path, domain.dimension, entry.get("column"), entry.get("decimal"))
            return Measured(scattered(str(path), *points, reach))
