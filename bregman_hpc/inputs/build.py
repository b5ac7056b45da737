"""From a checked problem file to a Problem."""

import os
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

from bregman_hpc.errors import InputError
from bregman_hpc.fem.domain import Domain
from bregman_hpc.fem.fields import Field, Measured, named
from bregman_hpc.fem.meshing import refined_domain
from bregman_hpc.fem.parallel import on_root, together
from bregman_hpc.fem.problem import Problem
from bregman_hpc.fem.shapes import box_domain
from bregman_hpc.inputs import firedrake_file
from bregman_hpc.inputs.formula import Formula
from bregman_hpc.inputs.grids import read_grid
from bregman_hpc.inputs.interpolants import gridded, scattered
from bregman_hpc.inputs.limits import check_size
from bregman_hpc.inputs.mesh_file import read_mesh
from bregman_hpc.inputs.point_table import read_points
from bregman_hpc.inputs.schema import SHAPES
from bregman_hpc.inputs.spec import Spec

# The key of the problem file behind each argument of Problem.
_FIELDS = {
    "target": "target.value",
    "lower": "control.lower",
    "upper": "control.upper",
    "exact_control": "exact.control",
    "exact_state": "exact.state",
    **{name: f"state.{name}" for name in ("diffusion", "reaction", "source", "dirichlet", "neumann", "robin")},
}
_PARTS = {f"{role}_{kind}": f"{role}.{kind}" for role in ("control", "target") for kind in ("region", "boundary")}
_GRID_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".he5")
# Above this many cells, the problem is first built on a coarse mesh, so that most faults show at once.
_REHEARSE_ABOVE = 400_000


def load_problem(
    problem: str | os.PathLike[str],
    *,
    cells: int | None = None,
    refine: int | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Problem:
    """A built-in example or a problem file, without synthetic noise. Its settings for the iteration are not read."""
    return build(on_root(comm, lambda: Spec.read(problem).override({"mesh.cells": cells, "mesh.refine": refine})), comm)


def build(spec: Spec, comm: MPI.Intracomm) -> Problem:
    try:
        cells, coarse = check_size(spec, comm)
        data: dict[str, Field] = {}
        if cells > _REHEARSE_ABOVE and coarse:
            _problem(coarse, comm, data)
        return _problem(spec, comm, data)
    except InputError as error:
        argument, _, rest = str(error).partition(": ")
        key = (_FIELDS | _PARTS).get(argument)
        raise InputError(f"{spec.name}: " + (f"{key}: {rest}" if key else str(error))) from None


def _domain(spec: Spec, comm: MPI.Intracomm) -> Domain:
    refinements = spec["mesh.refine"] or 0
    if spec["mesh.shape"]:
        low, high = spec["mesh.extent"] or (0.0, 1.0)
        return box_domain(SHAPES[spec["mesh.shape"]], spec["mesh.cells"] << refinements, (low, high), comm)
    with together(comm):
        data = read_mesh(spec.path(spec.sections["mesh"])) if comm.rank == 0 else None
    return refined_domain(data, refinements, comm)


def _problem(spec: Spec, comm: MPI.Intracomm, data: dict[str, Field]) -> Problem:
    """`data` remembers the files that have been read."""
    domain = _domain(spec, comm)

    def field(value: Any) -> Field:
        if isinstance(value, str):
            return Formula(value)
        if not isinstance(value, dict):
            return value
        if "file" not in value:
            return {part: field(entry) for part, entry in value.items()}
        if repr(value) not in data:
            data[repr(value)] = _measured(spec, value, domain)
        return data[repr(value)]

    arguments = {name: tuple(spec[key]) for name, key in _PARTS.items() if spec[key]}
    for name, key in _FIELDS.items():
        if spec[key] is not None:
            with named(name):
                arguments[name] = field(spec[key])
    robin: Any = arguments.get("robin", {})
    for part, entry in robin.items():
        robin[part] = (entry["coefficient"], entry.get("value", 0.0))
    problem = Problem(domain, **arguments)  # type: ignore[arg-type]
    domain.shed_tables()
    return problem


def _measured(spec: Spec, entry: Mapping[str, Any], domain: Domain) -> Field:
    path, reach, box = spec.path(entry), entry.get("reach", 0.0), domain.vertices.box
    if path.suffix.lower() in _GRID_SUFFIXES and on_root(domain.comm, lambda: firedrake_file.is_checkpoint(path)):
        return firedrake_file.read_function(path, entry.get("name"), domain)
    with together(domain.comm):
        if path.suffix.lower() in _GRID_SUFFIXES:
            return Measured(gridded(str(path), *read_grid(path, entry, box), reach))
        points = read_points(path, domain.dimension, entry.get("column"), entry.get("decimal"))
        return Measured(scattered(str(path), *points, reach))
