"""A data file as a field on the distributed mesh. Rank 0 reads it once, and each rank gets the part that it needs."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from bregman_hpc.fields.measured import Measured
from bregman_hpc.inputs.data.formats import hdf5
from bregman_hpc.inputs.data.formats.registry import read_field, reading
from bregman_hpc.inputs.data.readings import Readings, Request
from bregman_hpc.inputs.data.whole import WholeData
from bregman_hpc.inputs.spec.files import shown_name
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.parallel import on_root

if TYPE_CHECKING:
    from bregman_hpc.fields.evaluation import Field
    from bregman_hpc.mesh.domain import Domain


class DataFile:
    """`box` holds the lowest and the highest corner of the mesh. `description` says how the file was read.

    Making one and calling `on` are collective. `sites`, `values` and `coverage` are for rank 0 alone.
    """

    def __init__(
        self,
        spec: Spec,
        entry: Mapping[str, Any],
        box: np.ndarray,
        comm: MPI.Intracomm,
        read: Callable[[Request], Readings] = read_field,
    ) -> None:
        self._read = read
        self._request = Request(spec.path(entry), spec.data_keys(entry), np.asarray(box, dtype=float))
        self._function, self._is_state = None, entry == spec["target.value"]
        if on_root(comm, self._is_checkpoint):
            from bregman_hpc.inputs.data.formats.firedrake_file import read_function

            self._function, how = read_function(self._request, comm)
            self.description = f"{shown_name(entry)}: {how}"
        else:
            self.description, self._cover = on_root(comm, lambda: (self._whole.description, self._whole.cover))

    def on(self, domain: "Domain") -> "Field":
        if self._function is not None:
            return self._function
        comm = pkl5.Intracomm(domain.comm)  # whose messages may exceed 2 GiB
        x = domain.vertices.coordinates
        boxes = comm.gather(np.array([x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)]))
        if comm.rank == 0:
            # Points inside a cell are computed from its corners, and may leave their box by rounding.
            rounding = np.array([[-1e-14], [1e-14]]) * np.abs(self._request.box).max(axis=0)
            for rank in range(1, comm.size):
                comm.send(self._whole.interpolant.within(boxes[rank] + rounding), rank)
            part = self._whole.interpolant.within(boxes[0] + rounding)
        else:
            part = comm.recv(source=0)
        return Measured(partial(self._cover.locate, part), part.values, part.numbers, self._cover.count)

    @property
    def sites(self) -> np.ndarray:
        """The data's points. Of a large grid, a sample."""
        return self._whole.sites

    @property
    def values(self) -> np.ndarray:
        """The values at `sites`."""
        return self._whole.values

    def coverage(self, points: np.ndarray) -> np.ndarray:
        """Whether the field has a value at each point."""
        return self._whole.coverage(points)

    def _is_checkpoint(self) -> bool:
        with reading(self._request.path):
            return hdf5.is_firedrake_checkpoint(self._request.path)

    @cached_property
    def _whole(self) -> WholeData:
        with reading(self._request.path):
            if self._function is None:
                return WholeData(self._request, self._read(self._request), self._is_state)
            from bregman_hpc.inputs.data.formats.firedrake_file import read_vertices

            return WholeData(self._request, read_vertices(self._request), self._is_state)
