"""From a checked problem file to a Problem."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from bregman_hpc.api.problem import Problem, with_model
from bregman_hpc.errors import InputError
from bregman_hpc.fields.evaluation import Field, named
from bregman_hpc.inputs.data.field import DataFile
from bregman_hpc.inputs.data.sensors import read_sensors
from bregman_hpc.inputs.limits import memory_needed, mesh_size, require_room
from bregman_hpc.inputs.meshes.reading import mesh_of
from bregman_hpc.inputs.spec.formula import Formula
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.meshing.boxes import box_domain
from bregman_hpc.meshing.listed import refined_domain
from bregman_hpc.model.coarser import CoarseLevel
from bregman_hpc.model.nodal import CoarseSpace, NodalSpace
from bregman_hpc.model.sensors import FiledSensors
from bregman_hpc.model.tabulated import Tabulated
from bregman_hpc.model.transient import Time
from bregman_hpc.parallel import on_root, tell, together
from bregman_hpc.pde.coefficients import Unresolved

# The key of the problem file behind each argument of Problem.
_STATE = ("diffusion", "velocity", "reaction", "capacity", "source", "dirichlet", "neumann", "robin")
FIELDS = {
    "target": "target.value",
    "lower": "control.lower",
    "upper": "control.upper",
    "exact_control": "exact.control",
    "exact_state": "exact.state",
    "initial": "time.initial",
    **{name: f"state.{name}" for name in _STATE},
}
_PARTS = {f"{role}_{kind}": f"{role}.{kind}" for role in ("control", "target") for kind in ("region", "boundary")}
_PLAIN = {name: f"control.{name}" for name in ("sparsity", "acts", "profile")}
# Above this many cells, the set-up says how far it has got.
_ANNOUNCE_ABOVE = 8_000_000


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
    return Builder(spec, comm).problem()


class Builder:
    """Reads each file once. `files` holds the data files that have been read, and `memory` what a run will need."""

    def __init__(self, spec: Spec, comm: MPI.Intracomm) -> None:
        self.spec, self.comm = spec, comm
        self.files: dict[str, DataFile] = {}
        with self._in_the_files_words():
            with together(comm):
                data = mesh_of(spec) if spec["mesh.file"] and comm.rank == 0 else None
            shape = comm.bcast(data and data.cells.shape)
            require_room(spec, shape, comm, PETSc.IntType)
            self._cells, self.memory = mesh_size(spec, shape)[0], memory_needed(spec, shape, comm.size)
            if data:
                tell(comm, data.description)
            self._announce(f"making {self._cells:,} cells")
            if shape:
                self.domain = refined_domain(data, spec["mesh.refine"] or 0, comm)
            else:
                self.domain = box_domain(spec.boxes, spec.extent, comm)

    def problem(self) -> Problem:
        """Its coarser version comes first, so that most faults show at once."""
        coarse = None
        with self._in_the_files_words():
            if self.domain.coarse:
                with suppress(Unresolved):
                    coarse = self._on(CoarseSpace(self.domain.coarse))
            self._announce("evaluating the fields and assembling the equation")
            problem = self._on(NodalSpace(self.domain))
        if coarse is None or isinstance(problem.model.forward, Tabulated):
            return problem
        return with_model(problem, replace(problem.model, coarser=CoarseLevel(problem.model, coarse.model)))

    def field(self, value: Any, domain: Domain) -> Field:
        """A problem file's field, as Problem takes it."""
        if isinstance(value, str):
            formula = Formula(value)
            return (lambda points, t: formula(points, t)) if formula.uses_time else formula
        if isinstance(value, list):
            return [self.field(entry, domain) for entry in value]
        if not isinstance(value, dict):
            return value
        if "file" not in value:
            return {part: self.field(entry, domain) for part, entry in value.items()}
        if repr(value) not in self.files:
            self.files[repr(value)] = DataFile(self.spec, value, self.domain.vertices.box, self.comm)
            tell(self.comm, self.files[repr(value)].description)
        return self.files[repr(value)].on(domain)

    @cached_property
    def _sensors(self) -> FiledSensors:
        spec = self.spec
        with named("sensors"):
            read = on_root(self.comm, lambda: read_sensors(spec, spec["target.sensors"], self.domain.dimension))
        tell(self.comm, read.description)
        if read.sigma is not None and spec["noise.sigma"]:
            tell(self.comm, "noise.sigma is not used, because the sensors' file gives their sigma.", logging.WARNING)
        sigma = spec["noise.sigma"] if read.sigma is None else read.sigma
        return FiledSensors(read.points, read.values, sigma, read.times, read.names, read.places)

    def _on(self, space: NodalSpace) -> Problem:
        spec = self.spec
        arguments: dict[str, Any] = {name: tuple(spec[key]) for name, key in _PARTS.items() if spec[key]}
        arguments |= {name: spec[key] for name, key in _PLAIN.items() if spec[key] is not None}
        for name, key in FIELDS.items():
            if spec[key] is not None:
                with named(name):
                    arguments[name] = self.field(spec[key], space.domain)
        robin = arguments.get("robin", {})
        for part, entry in robin.items():
            robin[part] = (entry["coefficient"], entry.get("value", 0.0))
        if spec["target.sensors"]:
            arguments["target"] = self._sensors
        if "time" in spec.sections:
            arguments["time"] = Time(**spec.sections["time"] | {"initial": arguments.pop("initial", 0.0)})
        if isinstance(spec["control.profile"], str):
            profile = Formula(spec["control.profile"])
            arguments["profile"] = lambda t: float(profile(np.empty((1, 0)), t)[0])
        return Problem(space, **arguments)

    def _announce(self, stage: str) -> None:
        if self._cells > _ANNOUNCE_ABOVE:
            tell(self.comm, f"Setting up: {stage}.")

    @contextmanager
    def _in_the_files_words(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            argument, _, rest = str(error).partition(": ")
            key = (FIELDS | _PARTS | _PLAIN | {"sensors": "target.sensors"}).get(argument)
            raise InputError(f"{self.spec.name}: " + (f"{key}: {rest}" if key else str(error))) from None
