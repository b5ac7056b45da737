"""Previews and figures keep the user's coordinates and scales."""

import numpy as np
import pytest

from bregman_hpc import Bregman, load_problem
from bregman_hpc.report import maps
from bregman_hpc.runs.pictures import Picture, read_pictures, write_pictures
from bregman_hpc.runs.preview import Preview


@pytest.mark.parametrize(
    ("x", "y", "values"),
    [((0, 3e-9), (0, 2e-9), (0, 4e45)), ((5e5, 502000), (5.4e6, 5400004), (293.15, 293.15001))],
    ids=["nanometres", "a strip on a map, in kelvin"],
)
def test_every_tick_reads_as_its_value(x, y, values, tmp_path):
    field = np.linspace(*values, 12).reshape(4, 3)
    write_pictures(tmp_path / "p.npz", 1, {"": Picture({"u": field}, [np.linspace(*x, 4), np.linspace(*y, 3)])})
    picture = read_pictures(tmp_path / "p.npz")[1][""]
    assert np.abs(picture.values["u"] - field).max() < 1e-4 * np.ptp(values)
    figure = maps.drawn(picture, picture.values["u"], "u", maps.Style(), None)
    figure.draw_without_rendering()
    axes, bar = figure.axes
    scale = bar.xaxis if len(bar.get_xticks()) else bar.yaxis
    for axis, ends in ((axes.xaxis, x), (axes.yaxis, y), (scale, values)):
        labels = np.array([float(label.get_text().replace("−", "-")) for label in axis.get_ticklabels()])
        assert np.abs(labels - axis.get_ticklocs()).max() < 1e-3 * np.ptp(ends)
        assert not axis.get_offset_text().get_text()
    assert ("stretched" in axes.get_ylabel()) == (np.ptp(x) > 100 * np.ptp(y))


def test_a_preview_solves_nothing_and_finds_a_source_off_the_middle(tmp_path):
    (tmp_path / "p.toml").write_text(
        '[mesh]\nshape = "cube"\ncells = 5\n[control]\nlower = 0\nsparsity = 1e-5\n'
        '[target]\nvalue = "x * y * max(z - 0.6, 0)"\n'
    )
    problem = load_problem(tmp_path / "p.toml")
    iteration, preview, meter = Bregman(problem, 1e-3), Preview(problem.model), problem.model.forward.meter
    for step in (iteration.step, next(iteration)):
        before = meter.solves
        preview.write(tmp_path / "p.npz", step)
        assert meter.solves == before
    pictures = read_pictures(tmp_path / "p.npz")[1]
    (x, y, z), shown = pictures[""].axes, pictures[""].values
    exact = step.control.at([(a, y[60], z[0]) for a in x])
    assert z[0] > 0.6
    np.testing.assert_allclose(shown["control"][:, 60], exact, atol=1e-4 * exact.max())
    np.testing.assert_array_equal(shown["zero"][:, 60], exact == 0)
    fit = pictures["fit"].values
    np.testing.assert_allclose(fit["fitted"] - fit["value"], fit["residual"], atol=1e-4)
