"""Readings of sensors, from a table with a row for each reading or from a logger's row for each time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bregman_hpc.inputs.spec.spec import Spec


@dataclass(frozen=True)
class SensorTable:
    """One entry for each reading. `places` says where in the file it stands, and `description` how that was read."""

    points: np.ndarray
    values: np.ndarray
    sigma: np.ndarray | None
    times: np.ndarray | None
    names: list[str] | None
    places: list[str]
    description: str


def read_sensors(spec: Spec, entry: Mapping[str, Any], dimension: int) -> SensorTable:
    raise NotImplementedError
