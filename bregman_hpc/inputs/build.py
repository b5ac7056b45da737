"""From a checked problem file to a Problem."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from bregman_hpc.api.problem import Problem
from bregman_hpc.errors import InputError
from bregman_hpc.fields.evaluation import Field, named
from bregman_hpc.fields.timed import Timed
from bregman_hpc.inputs.data.field import DataFile
from bregman_hpc.inputs.data.sensors import SensorTable, read_sensors
from bregman_hpc.inputs.data.times import Times
from bregman_hpc.inputs.limits import memory_needed, mesh_size, require_room
from bregman_hpc.inputs.meshes.reading import mesh_of
from bregman_hpc.inputs.spec.formula import Formula
from bregman_hpc.inputs.spec.schema import ARGUMENTS, FIELD_KEYS
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.inputs.timed_files import FilmFile, TimedFiles
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.meshing.boxes import box_domain
from bregman_hpc.meshing.listed import refined_domain
from bregman_hpc.model.recipe import Parameter, Recipe
from bregman_hpc.model.sensors import FiledSensors
from bregman_hpc.model.statement import Statement
from bregman_hpc.model.time import Time
from bregman_hpc.parallel import on_root, tell, together

# Above this many cells, the set-up says how far it has got.
_ANNOUNCE_ABOVE = 8_000_000


def load_problem(
    problem: str | os.PathLike[str],
    *,
    cells: int | None = None,
    refine: int | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Problem:
    """A built-in example or a problem file, without synthetic noise. Its settings for the iteration are not read.

    Args:
        problem: "example1" to "example4", or the path of a problem file.
        cells: The boxes along each side of a built-in shape, in place of the file's.
        refine: The number of uniform refinements, in place of the file's.
        comm: The ranks that share the mesh.
    """
    return build(on_root(comm, lambda: Spec.read(problem).override({"mesh.cells": cells, "mesh.refine": refine})), comm)


def build(spec: Spec, comm: MPI.Intracomm) -> Problem:
    return Builder(spec, comm).problem()


class Builder:
    """Reads each file once. `files` and `timed` hold those that have been read, and `memory` what a run will need."""

    def __init__(self, spec: Spec, comm: MPI.Intracomm) -> None:
        self.spec, self.comm = spec, comm
        self.files: dict[str, DataFile] = {}
        given = spec.sections.get("parameters", {})
        self.parameters = {name: Parameter(**p) if isinstance(p, dict) else Parameter(p) for name, p in given.items()}
        with self._in_the_files_words():
            with together(comm):
                data = mesh_of(spec) if spec["mesh.file"] and comm.rank == 0 else None
            self._shape = shape = comm.bcast(data and data.cells.shape)
            require_room(spec, shape, comm, PETSc.IntType)
            self._cells, self.memory = mesh_size(spec, shape)[0], memory_needed(spec, shape, comm.size)
            if data:
                tell(comm, data.description)
            self._announce(f"making {self._cells:,} cells")
            self.domain = self._domain(spec, data)
        self.timed = TimedFiles(spec, self.domain, self._sensor_times)
        self._data = None if self.domain.coarse else data  # kept for a finer mesh, where there is no coarse one

    def problem(self) -> Problem:
        self._announce("evaluating the fields and assembling the equation")
        finer = None if self.domain.coarse else self._finer
        recipe = Recipe(
            self.domain, self._statement, coarse=self.domain.coarse, finer=finer, parameters=self.parameters
        )
        with self._in_the_files_words():
            with named("target"):
                has_film = isinstance(self.timed.of_target(), FilmFile)
            if has_film:
                self.memory = memory_needed(self.spec, self._shape, self.comm.size, has_film)
                require_room(self.spec, self._shape, self.comm, PETSc.IntType, has_film)
            return Problem.of(recipe)

    def field(self, key: str, value: Any, domain: Domain, values: Mapping[str, float] | None = None) -> Field:
        """A problem file's field, as Problem takes it. `values` are the parameters', if they are not the file's."""
        if isinstance(value, str):
            formula = Formula(value).given(values or {name: p.value for name, p in self.parameters.items()})
            if formula.uses_time:
                return Timed(formula, is_uniform=not formula.dimension)
            return formula if formula.dimension else float(formula(np.empty((1, 0)))[0])
        if isinstance(value, list):
            return [self.field(key, entry, domain, values) for entry in value]
        if not isinstance(value, dict):
            return value
        if "file" not in value:
            return {part: self.field(key, entry, domain, values) for part, entry in value.items()}
        if timed := self.timed.get(key, value):
            return timed.on(domain)
        if repr(value) not in self.files:
            self.files[repr(value)] = DataFile(self.spec, value, self.domain.vertices.box, self.comm)
            tell(self.comm, self.files[repr(value)].description)
        return self.files[repr(value)].on(domain)

    def _sensor_times(self) -> Times | None:
        read = self.sensor_table if self.spec["target.sensors"] else None
        return None if read is None or read.times is None else Times(read.times, read.description, read.origin)

    def _domain(self, spec: Spec, data: Any) -> Domain:
        if spec["mesh.file"]:
            domain = refined_domain(data, spec["mesh.refine"] or 0, self.comm)
        else:
            domain = box_domain(spec.boxes, spec.extent, self.comm)
        return domain.revolved() if spec["mesh.axisymmetric"] else domain

    def _finer(self) -> Domain:
        return self._domain(self.spec.override({"mesh.refine": (self.spec["mesh.refine"] or 0) + 1}), self._data)

    @cached_property
    def sensor_table(self) -> SensorTable:
        keys = self.spec.data_keys(self.spec["target.sensors"])
        return on_root(self.comm, lambda: read_sensors(self.spec, keys, self.domain.dimension))

    @cached_property
    def sensors(self) -> FiledSensors:
        """Those of the file, unless others are put in their place."""
        with named("sensors"):
            spec, read = self.spec, self.sensor_table
        tell(self.comm, read.description)
        if read.sigma is not None and spec["noise.sigma"]:
            tell(self.comm, "noise.sigma is not used, because the sensors' file gives their sigma.", logging.WARNING)
        sigma = spec["noise.sigma"] if read.sigma is None else read.sigma
        return FiledSensors(read.points, read.values, sigma, read.times, read.names, read.places)

    def _statement(self, domain: Domain, values: Mapping[str, float]) -> Statement:
        spec, arguments = self.spec, dict[str, Any]()
        for key, name in ARGUMENTS.items():
            if (value := spec[key]) is not None:
                with named(name):
                    arguments[name] = self.field(key, value, domain, values) if key in FIELD_KEYS else value
        if "robin" in arguments:
            arguments["robin"] = {part: _robin(**entry) for part, entry in arguments["robin"].items()}
        if arguments.pop("sensors", None):
            arguments["target"] = self.sensors
        if "time" in spec.sections:
            arguments["time"] = Time(**spec.sections["time"] | {"initial": arguments.pop("initial", 0.0)})
        for name, weight in spec.sections.get("integrals", {}).items():
            with named(f"integrals.{name}"):
                arguments.setdefault("integrals", {})[name] = self.field(f"integrals.{name}", weight, domain, values)
        return Statement(**arguments)

    def _announce(self, stage: str) -> None:
        if self._cells > _ANNOUNCE_ABOVE:
            tell(self.comm, f"Setting up: {stage}.")

    @contextmanager
    def _in_the_files_words(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            key = next((key for key, name in ARGUMENTS.items() if name == error.argument), None)
            raise InputError(f"{self.spec.name}: " + (f"{key}: {error.complaint}" if key else str(error))) from None


def _robin(coefficient: Field, value: Field = 0.0, ambient: Field = None) -> tuple[Field, Field]:
    if ambient is None:
        return coefficient, value
    if isinstance(coefficient, Real) and isinstance(ambient, Real):
        return coefficient, coefficient * ambient
    factor = _function(coefficient)
    if isinstance(ambient, Timed):
        is_uniform = ambient.is_uniform and isinstance(coefficient, Real)
        return coefficient, Timed(lambda points, t: factor(points) * ambient(points, t), is_uniform)
    return coefficient, lambda points: factor(points) * _function(ambient)(points)


def _function(field: Field) -> Callable[[np.ndarray], Any]:
    return field if callable(field) else lambda points: field
