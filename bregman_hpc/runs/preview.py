"""preview.npz: a few samples of the control and the fit, from which a report is drawn without Firedrake."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from bregman_hpc.api.step import Step
from bregman_hpc.model.control.space import ControlSpace, Piece
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.parallel import together
from bregman_hpc.runs.pictures import Picture, thinned, write_pictures
from bregman_hpc.runs.sampling import Samples, outline

_MOST_READINGS = 20_000


class ControlSamples:
    """Where a control is drawn. The first layer's picture has the name "", and the others their numbers."""

    def __init__(self, control: ControlSpace) -> None:
        self._control, self.samples = control, [Samples(layer.patch) for layer in control.layers]

    def of_control(self, pieces: list[Piece]) -> dict[str, Picture]:
        def values(index: int, samples: Samples) -> dict[str, np.ndarray]:
            _, projection, q = pieces[index]
            control, active = projection.at(q, samples.rows, samples.weights)
            # Where the bounds coincide, a pattern of both would look like a find.
            ends = [
                projection.at(np.broadcast_to(x, q.shape), samples.rows, samples.weights)[0] for x in (-1e200, 1e200)
            ]
            shown = {"control": control, "active": np.where(ends[0] == ends[1], -1, active).astype(np.int8)}
            return shown | ({"zero": (control == 0).astype(np.int8)} if projection.threshold else {})

        return self._pictures(values)

    def of_vectors(self, vectors: dict[str, np.ndarray]) -> dict[str, Picture]:
        parts = {name: self._control.split(x) for name, x in vectors.items()}
        return self._pictures(lambda index, samples: {name: samples.of(x[index]) for name, x in parts.items()})

    def _pictures(self, values: Callable[[int, Samples], dict[str, np.ndarray]]) -> dict[str, Picture]:
        return {str(i or ""): samples.picture(values(i, samples)) for i, samples in enumerate(self.samples)}


class Preview:
    """The samples are located once. Writing them costs the same on any mesh."""

    def __init__(self, model: Discretisation) -> None:
        self._comm, self._outline, patch = model.domain.comm, outline(model.domain), model.observation.patch
        self._control = ControlSamples(model.penalty)
        shared = next((samples for samples in self._control.samples if samples.patch is patch), None)
        self._observed = None if patch is None else shared or Samples(patch)

    def write(self, path: Path, step: Step) -> None:
        """Step 0 gets no fit, since its state may not have been solved for."""
        observation, target = step.model.observation, step.model.target
        pictures = self._control.of_control(step.control.pieces) | {"outline": self._outline}
        fitted = step.point.y + step.model.forward.offset if step.k else None
        if self._observed:
            values = {"value": self._observed.of(observation.nodal(target))}
            if fitted is not None:
                values["fitted"] = self._observed.of(observation.nodal(fitted))
                values["residual"] = values["fitted"] - values["value"]
            pictures["fit"] = self._observed.picture(values)
        elif "x" in (columns := observation.columns(target, fitted)):
            pictures["sensors"] = _readings(columns)
        with together(self._comm):
            if self._comm.rank == 0:
                write_pictures(path, step.k, pictures)


def _readings(columns: dict[str, np.ndarray]) -> Picture:
    rows = thinned(len(columns["value"]), _MOST_READINGS)
    values = {name: column[rows] for name, column in columns.items()}
    if "name" in values:
        values["name"] = np.array([name[:80] for name in values["name"]])
    points = np.column_stack([values.pop(axis) for axis in "xyz" if axis in values])
    return Picture(values, points=points)
