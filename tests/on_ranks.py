"""Prints the results of several problems, for test_parallel.py to compare between numbers of ranks."""

import json
import sys
from itertools import islice

from bregman_hpc.cli.launch import start_firedrake, start_mpi

world = start_mpi()
start_firedrake(world)

import bregman_hpc as b  # noqa: E402

results = {}
for name, (path, size, alpha) in json.loads(sys.argv[1]).items():
    # The last problem runs on parts of the world, which hold one or two ranks.
    comm = world.Split(world.rank // 2) if name == "part of the world" else world
    problem = b.load_problem(path, **size, comm=comm).with_noise(0.05, seed=3)
    steps = list(islice(b.Bregman(problem, b.geometric(*alpha)), 4))
    middle = problem.model.domain.vertices.box.mean(axis=0) + 0.01
    if world.rank == 0:  # these need no other rank
        results[name] = [value for step in steps for value in (step.misfit, step.error or 0)]
    values = [] if "disc" in path else steps[-1].control.at([middle]).tolist()
    results[name] = results.get(name, []) + values + [steps[-1].control.distance(steps[0].control)]
if world.rank == 0:
    print(json.dumps(results))
