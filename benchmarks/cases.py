"""Problems with a known control and a reachable target, beside the paper's examples."""

from collections.abc import Callable

import numpy as np
from bregman_hpc.mesh.shapes import box_domain
from mpi4py import MPI

from bregman_hpc import Problem
from bregman_hpc.inputs.meshes.reading import read_mesh
from bregman_hpc.inputs.spec.spec import PACKAGE
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.mesh.fields import linear_part
from bregman_hpc.mesh.meshing import refined_domain


def reachable(domain: Domain, control: Callable[[np.ndarray], np.ndarray], **settings: object) -> Problem:
    """The problem whose target is the discrete state of `control`."""
    problem = Problem(domain, 0.0, exact_control=control, **settings)
    discrete = problem._discrete
    patch, equation = discrete.projection.patch, discrete.equation
    load = equation.load + patch.load(linear_part(domain, patch, control).values)
    discrete.target[:] = equation.state(load, domain.vertices.zeros(), 1e-12)
    return problem


def wave(cells: int) -> Problem:
    """A clipped wave on the square, which is inactive on most of it."""

    def control(x: np.ndarray) -> np.ndarray:
        return np.clip(1.5 * np.sin(2 * np.pi * x[:, 0]) * np.sin(np.pi * x[:, 1]), -1, 1)

    return reachable(box_domain(2, cells, (0, 1), MPI.COMM_WORLD), control, lower=-1, upper=1)


def hot_spots(x: np.ndarray) -> np.ndarray:
    return 100.0 * ((np.hypot(*(x - (0.6, 0.5)).T) < 0.17) | (np.abs((x - (1.35, 0.5)) / (0.22, 0.1)).max(axis=1) < 1))


def plate(refinements: int) -> Problem:
    """Two hot spots in the heater of the plate."""
    comm = MPI.COMM_WORLD
    mesh = read_mesh(PACKAGE / "examples/meshes/plate.msh") if comm.rank == 0 else None
    return reachable(
        refined_domain(mesh, refinements, comm),
        hot_spots,
        diffusion={"all": 1.0, "margin": 0.5},
        dirichlet={},
        robin={"rim": (5.0, 0.0)},
        lower=0,
        upper=100,
        control_region="heater",
        target_region=("heater", "sensor"),
    )
