"""Data files and sensors as they were read, and how much of the mesh the data cover."""

import math

import numpy as np

from bregman_hpc.errors import point_text
from bregman_hpc.fields.points import distinct_points
from bregman_hpc.inputs.data.field import DataFile
from bregman_hpc.inputs.data.sensors import SensorTable
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.parallel import on_root
from bregman_hpc.runs.pictures import Picture, thinned
from bregman_hpc.runs.sampling import Samples, sliced
from bregman_hpc.survey.findings import Drawing, Table, range_text

_MOST_DRAWN = 40_000


def as_read(file: DataFile) -> Picture:
    """For rank 0 alone."""
    sites, values = file.sites, file.values
    axes, places = zip(*(np.unique(x, return_inverse=True) for x in sites.T), strict=True)
    shape = tuple(map(len, axes))
    if math.prod(shape) > min(1.5 * len(sites), 10 * _MOST_DRAWN) or min(shape) < 2:
        rows = thinned(len(sites), _MOST_DRAWN)
        return Picture({"value": values[rows]}, points=sites[rows])
    grid = np.full(shape, np.nan)
    grid[places] = values
    picture = Picture({"value": grid}, list(axes))
    return sliced(picture) if len(axes) == 3 else picture


def span_text(points: np.ndarray) -> str:
    return f"{point_text(points.min(axis=0))} to {point_text(points.max(axis=0))}"


def coverage(file: DataFile, patch: Patch, label: str) -> tuple[float, Drawing]:
    """The share of the patch on which the file gives a value, estimated at the points of its picture."""
    samples, comm = Samples(patch), patch.vertices.comm
    points = comm.gather(samples.points())
    covered = on_root(comm, lambda: [file.coverage(some) if len(some) else np.zeros(0, bool) for some in points])
    picture = samples.picture({"value": 1.0 - covered[comm.rank]})
    return float(np.concatenate(covered).mean()), Drawing(f"Where {label} is needed", picture, ("covered", "no data"))


def described_sensors(spec: Spec, read: SensorTable) -> tuple[Table, Drawing]:
    """Serial. They are taken as read, apart from the problem, so that sensors outside the mesh can be drawn too."""
    known = np.flatnonzero(~np.isnan(read.values))
    points, values = read.points[known], read.values[known]
    places, sensor = distinct_points(points)
    rows = [("readings", f"{len(values):,} at {len(places):,} place(s)")]
    if len(known):
        rows += [("places", span_text(places)), ("values", range_text(values.min(), values.max()))]
        sigma = spec["noise.sigma"] if read.sigma is None else read.sigma[known]
        rows.append(("sigma", "not known" if sigma is None else range_text(np.min(sigma), np.max(sigma))))
        if read.times is not None:
            rows.append(("times", range_text(read.times[known].min(), read.times[known].max())))
    means, shown = np.bincount(sensor.ravel(), values) / np.bincount(sensor.ravel()), thinned(len(places), _MOST_DRAWN)
    caption = "target.sensors: " + ("the readings" if len(places) == len(values) else "each sensor's mean reading")
    return Table("Sensors", rows), Drawing(caption, Picture({"value": means[shown]}, points=places[shown]))
