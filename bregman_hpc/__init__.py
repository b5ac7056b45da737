"""Iterative Bregman regularisation for box-constrained control and inverse problems.

The names in `__all__` are the public interface. They load on first use, so that importing the package
starts neither Firedrake nor MPI.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.1.0"

if TYPE_CHECKING:
    from bregman_hpc.api.bregman import Bregman
    from bregman_hpc.api.problem import Problem
    from bregman_hpc.api.step import Control, Step
    from bregman_hpc.cli.call import run
    from bregman_hpc.errors import BregmanError, ConvergenceError, InputError
    from bregman_hpc.inputs.build import load_problem
    from bregman_hpc.method.rules.a_priori import APriori
    from bregman_hpc.method.rules.balance import Balance
    from bregman_hpc.method.rules.base import Rule, Stop, solve
    from bregman_hpc.method.rules.converged import Converged
    from bregman_hpc.method.rules.discrepancy import Discrepancy
    from bregman_hpc.method.rules.prediction import GCV, Risk
    from bregman_hpc.method.schedule import geometric, stopping_index
    from bregman_hpc.model.sensors import Sensors
    from bregman_hpc.model.time import Time
    from bregman_hpc.runs.loading import Run
    from bregman_hpc.runs.paraview import write_paraview

__all__ = [
    "APriori",
    "Balance",
    "Bregman",
    "BregmanError",
    "Control",
    "Converged",
    "ConvergenceError",
    "Discrepancy",
    "GCV",
    "InputError",
    "Problem",
    "Risk",
    "Rule",
    "Run",
    "Sensors",
    "Step",
    "Stop",
    "Time",
    "geometric",
    "load_problem",
    "run",
    "solve",
    "stopping_index",
    "write_paraview",
]

_LIGHT_MODULES = ("errors", "method.schedule")
_MODULES = (
    *("api.bregman", "api.step", "api.problem", "inputs.build", "runs.loading", "runs.paraview"),
    *(f"method.rules.{name}" for name in ("base", "a_priori", "balance", "converged", "discrepancy", "prediction")),
    "cli.call",
)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'bregman_hpc' has no attribute {name!r}")
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    for module in (*_LIGHT_MODULES, *_MODULES):
        if module == _MODULES[0]:
            import_module("bregman_hpc.stack").import_firedrake()
        if found := getattr(import_module(f"bregman_hpc.{module}"), name, None):
            return found
    raise AssertionError(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
