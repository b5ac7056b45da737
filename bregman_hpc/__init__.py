"""Iterative Bregman regularisation for box-constrained elliptic control and inverse problems.

The names in `__all__` are the public interface. They load on first use, so that importing the package
starts neither Firedrake nor MPI.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

if TYPE_CHECKING:
    from bregman_hpc.errors import BregmanError, ConvergenceError, InputError
    from bregman_hpc.inputs.build import load_problem
    from bregman_hpc.method.balance import Balance
    from bregman_hpc.method.discrepancy import Discrepancy
    from bregman_hpc.method.iteration import Bregman
    from bregman_hpc.method.rules import APriori, Rule, Stop, solve
    from bregman_hpc.method.schedule import geometric, stopping_index
    from bregman_hpc.method.step import Control, Step
    from bregman_hpc.model.problem import Problem
    from bregman_hpc.runs.loading import Run
    from bregman_hpc.runs.paraview import write_paraview

__all__ = [
    "APriori",
    "Balance",
    "Bregman",
    "BregmanError",
    "Control",
    "ConvergenceError",
    "Discrepancy",
    "InputError",
    "Problem",
    "Rule",
    "Run",
    "Step",
    "Stop",
    "geometric",
    "load_problem",
    "solve",
    "stopping_index",
    "write_paraview",
]

# Searched in this order, the ones that need no Firedrake first.
_MODULES = (
    *("errors", "method.schedule", "method.rules", "method.step", "method.balance", "method.discrepancy"),
    *("inputs.build", "runs.loading", "runs.paraview"),
)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'bregman_hpc' has no attribute {name!r}")
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    modules = (import_module(f"bregman_hpc.{module}") for module in _MODULES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
