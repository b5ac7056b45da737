import firedrake as fd

from bregman_hpc import Problem


def problem(cells, refine, comm):
    return Problem(fd.UnitIntervalMesh(12, comm=comm), lambda x: x[:, 0] / 10, upper=1)
