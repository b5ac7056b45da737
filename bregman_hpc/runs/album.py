"""The few pictures that show a field which has many layers: over time, or one for each part."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bregman_hpc.runs.pictures import Picture
from bregman_hpc.runs.sampling import Samples

# On an interval, the most samples of a map over x and t along each. On other meshes, the times that get a picture.
_ALONG_SIDE, _STILLS = 256, 4

# The values of a layer at the samples, by name.
Values = Callable[[int], dict[str, np.ndarray]]


def of_histories(samples: Samples, names: Sequence[str], values: Values) -> list[Picture]:
    notes = [f"on {name}" if names[1:] else "" for name in names]
    return [replace(samples.picture(values(i)), labels="t", note=note) for i, note in enumerate(notes)]


def over_time(samples: Samples, times: Sequence[float], values: Values) -> list[Picture]:
    """A field without times has one picture."""
    if len(times) < 2:
        return [samples.picture(values(0))]
    if samples.patch.vertices.coordinates.shape[1] > 1:
        shown = np.unique(np.ceil(np.arange(1, _STILLS + 1) * len(times) / _STILLS).astype(int) - 1).tolist()
        return [replace(samples.picture(values(i)), note=f"at t = {times[i]:.6g}") for i in shown]
    shown = np.unique(np.linspace(0, len(times) - 1, _ALONG_SIDE).round().astype(int)).tolist()
    rows = [samples.picture(values(i)) for i in shown]
    if not rows[0].values:  # on another rank than the first
        return rows[:1]
    x = rows[0].axes[0] if rows[0].axes else rows[0].points[:, 0]
    kept = np.argsort(x)[:: len(x) // _ALONG_SIDE + 1]
    maps = {name: np.column_stack([row.values[name][kept] for row in rows]).squeeze() for name in rows[0].values}
    return [Picture(maps, [x[kept], np.take(times, shown)], labels="xt")]
