"""preview.npz: a few samples of the control and the fit, from which a report is drawn without Firedrake."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from bregman_hpc.api.step import Step
from bregman_hpc.cutcells.projection import Projection
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.model.field_observation import FieldObservation
from bregman_hpc.model.sensors import SensorObservation
from bregman_hpc.parallel import together
from bregman_hpc.runs.pictures import Picture, thinned, write_pictures
from bregman_hpc.runs.readings import compared
from bregman_hpc.runs.sampling import Samples, outline

_MOST_READINGS = 20_000


class Preview:
    """The samples are located once. Writing them costs the same on any mesh, and solves nothing."""

    def __init__(self, model: Discretisation) -> None:
        self._comm, self._outline = model.domain.comm, outline(model.domain)
        self._controlled = self._observed = Samples(model.penalty.patch)
        if isinstance(model.observation, FieldObservation) and model.observation.patch is not model.penalty.patch:
            self._observed = Samples(model.observation.patch)
        self._is_pinned = pinned(model, lambda prox, q: prox.at(q, self._controlled.rows, self._controlled.weights)[0])

    def write(self, path: Path, step: Step) -> None:
        """Step 0 gets no fit, since its state may not have been solved for."""
        observation, pictures = step.model.observation, {"": self._control(step), "outline": self._outline}
        fitted = step.point.y + step.model.forward.offset if step.k else None
        if isinstance(observation, SensorObservation):
            pictures["sensors"] = _readings(observation, step.model.target, fitted)
        else:
            values = {"value": self._observed.of(step.model.target)}
            if fitted is not None:
                values["fitted"] = self._observed.of(fitted)
                values["residual"] = values["fitted"] - values["value"]
            pictures["fit"] = self._observed.picture(values)
        with together(self._comm):
            if self._comm.rank == 0:
                write_pictures(path, step.k, pictures)

    def _control(self, step: Step) -> Picture:
        samples, projection = self._controlled, step.control.projection
        control, active = projection.at(step.q, samples.rows, samples.weights)
        values = {"control": control, "active": np.where(self._is_pinned, -1, active).astype(np.int8)}
        if projection.threshold:
            values["zero"] = (control == 0).astype(np.int8)
        return samples.picture(values)


def pinned(model: Discretisation, control: Callable[[Projection, np.ndarray], np.ndarray]) -> np.ndarray:
    """Where the bounds coincide. That counts as the lower one, since a pattern of both there would look like a find."""
    prox, shape = model.penalty.prox(0.0), model.domain.vertices.numbers.shape
    return control(prox, np.broadcast_to(-1e200, shape)) == control(prox, np.broadcast_to(1e200, shape))


def _readings(sensors: SensorObservation, target: np.ndarray, fitted: np.ndarray | None) -> Picture:
    rows = thinned(sensors.readings, _MOST_READINGS)
    values = {name: column[rows] for name, column in compared(sensors, target, fitted).items()}
    if sensors.names:
        values["name"] = np.array([sensors.names[row][:80] for row in rows.tolist()])
    return Picture(values, points=sensors.points[rows])
