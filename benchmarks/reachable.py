"""Problems whose target is the discrete state of their exact control."""

from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from bregman_hpc import Problem
from bregman_hpc.api.problem import with_model
from bregman_hpc.fields.evaluation import linear_part
from bregman_hpc.inputs.build import build
from bregman_hpc.inputs.spec.formula import Formula
from bregman_hpc.inputs.spec.spec import Spec


def reachable(cells: int, control: str, lower: float, upper: float, **sections: dict) -> Problem:
    """On the unit square. Another copy makes the target, so this one's solvers are not yet set up."""
    sections |= {
        "mesh": {"shape": "square", "cells": cells},
        "control": {"lower": lower, "upper": upper},
        "target": {"value": 0},
        "exact": {"control": control},
    }
    spec = Spec("reachable", sections, Path()).checked()
    model = build(spec, MPI.COMM_WORLD).model
    load = model.penalty.patch.load(linear_part(model.domain, model.penalty.patch, Formula(control)).values)
    target, problem = model.forward.apply(load, None, 1e-12), build(spec, MPI.COMM_WORLD)
    return with_model(problem, replace(problem.model, target=target))
