"""A rule that decides on a coarse level, against the run that stays on the fine mesh."""

import sys
from pathlib import Path

import numpy as np
import plates
import pytest
from support import column, execute, summary

from bregman_hpc import Run
from bregman_hpc.mesh import domain
from bregman_hpc.method import rehearsal
from bregman_hpc.runs import driver

CELLS, COARSE = (72, 48), 1000
FINE = "iteration.coarse_first = false"


@pytest.fixture(autouse=True)
def small_coarse_level(monkeypatch):
    monkeypatch.setitem(domain.COARSE_VERTICES, 2, COARSE)


def leave(*arguments):
    raise driver.Leave("time limit")


def levels(folder):
    return column(f"{folder}/history.csv", "level").tolist()


@pytest.mark.parametrize("more", ["", "target.outliers = 'drop'"])
def test_the_answer_is_that_of_the_fine_run(cli, more):
    values = plates.readings("slope", plates.layout()) + 3 * (np.arange(48) == 27) * ("drop" in more)
    for name, key in (("coarse", ""), ("fine", FINE)):
        plates.write("slope", f"{more}\n{key}", values=values, cells=CELLS)
        cli(f"run p.toml --out {name}")
    ours, theirs = summary("coarse"), summary("fine")
    assert levels("coarse") == [1] * (theirs["result_index"] - 1) + [0] and not any(levels("fine"))
    assert ours["error"] == pytest.approx(theirs["error"], rel=0.02)
    assert ours["misfit"] == pytest.approx(theirs["misfit"], rel=0.01)
    assert all(ours[key] == theirs[key] for key in ("reason", "smoothness", "doubts", "dropped"))
    assert column("coarse/history.csv", "pde_solves").sum() < 0.8 * len(plates.layout())

    step = Run("coarse").step()
    simulated = step.model.forward.untabulated.apply(step.prox.load(step.q), None, 1e-12) + step.model.forward.offset
    assert column("coarse/sensors.csv", "fitted") == pytest.approx(simulated * plates.SIGMA, abs=1e-3 * plates.SIGMA)


def test_a_coarse_level_that_disagrees_is_not_trusted(cli):
    """37 x 25 vertices miss the narrow hill's readings by a good part of their noise."""
    plates.write("hill", "control.smoothness = 0", cells=CELLS)
    assert "every step is taken on the mesh itself" in cli("run p.toml --out r").out
    assert not any(levels("r")) and summary("r")["steps"] > summary("r")["result_index"]


def test_it_resumes_on_either_level_and_goes_on_past_its_rule(cli, monkeypatch):
    plates.write("slope", cells=CELLS)
    Path("p.toml").write_text(Path("p.toml").read_text().replace("noise.sigma", "#"))
    cli("run p.toml --out whole")
    with monkeypatch.context() as patched:
        patched.setattr(rehearsal.Rehearsal, "repeat", leave)
        cli("run p.toml --out r", status=75)
    with monkeypatch.context() as patched:
        patched.setattr(driver, "verdict", leave)
        cli("resume r", status=75)
    cli("resume r")
    for key in ("error", "result_index", "noise_estimate"):
        assert summary("r")[key] == pytest.approx(summary("whole")[key], rel=1e-6)
    assert (summary("r")["reason"], summary("r")["doubts"]) == ("gcv", summary("whole")["doubts"])
    k = summary("r")["result_index"]
    cli(f"resume r --steps {k + 2}")
    assert levels("r") == [1] * (k - 1) + [0, 0, 0] and (np.diff(column("r/history.csv", "misfit")[-3:]) < 0).all()
    cli("report r")


def test_the_ranks_do_not_matter(cli):
    plates.write("slope", cells=CELLS)
    cli("run p.toml --out one")
    script = (
        "from bregman_hpc import run\nfrom bregman_hpc.mesh import domain\n"
        f"domain.COARSE_VERTICES[2] = {COARSE}\nrun('p.toml', 'two')"
    )
    execute(sys.executable, "-c", script, ranks=2)
    assert levels("two") == levels("one") and any(levels("two"))
    assert summary("two")["error"] == pytest.approx(summary("one")["error"], 1e-4)


@pytest.mark.parametrize("flags", ["--alpha 1e-9 --alpha-decay 0.3", "--steps 40", "--rule discrepancy"])
def test_given_settings_stay_on_the_mesh(cli, flags):
    plates.write("slope", cells=CELLS)
    cli(f"run p.toml --out r {flags}")
    assert not any(levels("r"))
