"""From a checked problem file to a Problem."""

import os
from typing import Any

from mpi4py import MPI

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.field import DataFile
from bregman_hpc.inputs.limits import check_size
from bregman_hpc.inputs.meshes.reading import mesh_of
from bregman_hpc.inputs.spec.formula import Formula
from bregman_hpc.inputs.spec.schema import SHAPES
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.fields import Field, named
from bregman_hpc.mesh.meshing import refined_domain
from bregman_hpc.mesh.shapes import box_domain
from bregman_hpc.model.problem import Problem
from bregman_hpc.parallel import on_root, together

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
        data: dict[str, DataFile] = {}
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
        data = mesh_of(spec) if comm.rank == 0 else None
    return refined_domain(data, refinements, comm)


def _problem(spec: Spec, comm: MPI.Intracomm, data: dict[str, DataFile]) -> Problem:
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
            data[repr(value)] = DataFile(spec, value, domain.vertices.box, comm)
        return data[repr(value)].on(domain)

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
