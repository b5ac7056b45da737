"""A few numbers that tell one problem from another, and do not depend on the number of ranks.

A vector is summed up by its norm and by its products with fixed pseudo-random vectors. Those are scaled so that each
moves by about the norm of any change.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bregman_hpc.inputs.spec.python_spec import Fingerprint
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.model.observation import MeshObservation
from bregman_hpc.model.state_map import EXACT

# The relative change that makes another problem. Solves differ between partitions, also a script's own for its data.
_CHANGE = 1e-6
# The relative rounding of a number that holds a large offset, such as a temperature in kelvin or a map coordinate.
_ROUNDING = 1e-11
# These streams belong to no run's noise, so that no data are parallel to a probe.
_SEED, _STREAMS = 2**31 - 1, (1, 2, 3)


def described_keys(model: Discretisation) -> list[str]:
    """The keys that a problem file would have for this problem, of those that decide defaults and tables."""
    applies = {
        "target.value": model.observation.patch is not None,
        "target.sensors": model.observation.patch is None,
        "control.sparsity": bool(model.penalty.sparsity),
        "exact.control": model.penalty.error(model.penalty.space.zeros(), 0.0) is not None,
        "exact.state": model.exact_state is not None,
    }
    return [key for key in applies if applies[key]]


def fingerprint(model: Discretisation) -> Fingerprint:
    """It costs one product with S. Stored folders depend on every entry: add new ones, and change none."""
    control, observation = model.penalty, model.observation
    response = model.forward.untabulated.apply(control.mass(control.uniform(_SEED)), None, EXACT)
    found = {
        "mesh": _mesh(model.domain),
        "data": _entry(_observed(observation, model.data), _ROUNDING * observation.norm(model.target)),
        "noise level": _entry([observation.known_noise]),
        "equation": _entry(_observed(observation, response)),
        "sparsity": _entry([control.sparsity]),
        "smoothness": _entry([control.smoothness]),
        "exact control": _entry(_exact_control(control)),
        "exact state": _entry(_exact_state(model)),
    }
    for side, bound in zip(("lower", "upper"), control.bounds(), strict=True):
        found[f"{side} bound"] = _entry(_controlled(control, np.where(np.isfinite(bound), bound, 0)))
        found[f"extent of the {side} bound"] = _entry(_controlled(control, np.isfinite(bound).astype(float)))
    return model.domain.comm.bcast(found)  # the ranks' sums may differ in the last digit


def _entry(values: Sequence[float], rounding: float = 0.0) -> dict[str, Any]:
    return {"values": list(map(float, values)), "slack": _CHANGE * max(map(abs, values), default=0.0) + rounding}


def _mesh(domain: Domain) -> dict[str, Any]:
    """Lengths, so that one slack serves them all. How the vertices are joined shows in the equation."""
    vertices = domain.vertices
    low, high = vertices.box
    probes = [vertices.order.uniform(_SEED, stream) / math.sqrt(vertices.count) for stream in _STREAMS]
    moments = [vertices.dot(x, probe) for x in (vertices.coordinates - low).T for probe in probes]
    size = float((high - low).max())
    slack = _ROUNDING * size + 8 * vertices.rounding
    return {"values": [*low.tolist(), *high.tolist(), *moments, size * vertices.count], "slack": slack}


def _observed(observation: MeshObservation, y: np.ndarray) -> list[float]:
    space, load = observation.space, observation.weigh(y)
    products = [space.dot(load, observation.white_noise(_SEED, stream)) for stream in _STREAMS]
    return [observation.norm(y), *(math.sqrt(space.count) * product for product in products)]


def _controlled(control: ControlSpace, x: np.ndarray) -> list[float]:
    load, scale = control.mass(x), math.sqrt(control.space.count / control.measure)
    return [control.norm(x), *(scale * control.space.dot(load, control.uniform(_SEED, i)) for i in _STREAMS)]


def _exact_control(control: ControlSpace) -> list[float]:
    """Its distance from P(0), and from random controls of about that size."""
    size = control.error(control.space.zeros(), 0.0)
    if size is None:
        return []
    scale = size / math.sqrt(control.measure)
    return [size, *(control.error(scale * control.uniform(_SEED, stream), 0.0) or 0.0 for stream in _STREAMS)]


def _exact_state(model: Discretisation) -> list[float]:
    """Its norm."""
    if model.exact_state is None:
        return []
    return [model.state_error(model.domain.vertices.zeros())]
