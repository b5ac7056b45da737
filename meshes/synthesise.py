"""Writes the sensor files beside it: each example's exact control on a finer mesh, plus Gaussian noise."""

import tempfile
import tomllib
from datetime import datetime, timedelta
from itertools import product
from pathlib import Path

import numpy as np

from bregman_hpc import load_problem

HERE = Path(__file__).parent


def readings(name: str, rows: list[tuple], changes: dict[str, str], axes: str = "xyt") -> np.ndarray:
    """The state at rows of coordinates and perhaps t. `changes` edit the problem file; {u} is its exact control."""
    text = (HERE / f"{name}.toml").read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new.replace("{u}", tomllib.loads(text)["exact"]["control"]), 1)
    before, _, after = text.partition("sensors = {")
    with tempfile.TemporaryDirectory() as folder:
        header = ",".join([*axes[: len(rows[0])], "value"])
        np.savetxt(f"{folder}/at.csv", np.pad(rows, [(0, 0), (0, 1)]), delimiter=",", header=header, comments="")
        path = Path(folder, "fine.toml")
        path.write_text(before + 'sensors = { file = "at.csv" }\n' + after.partition("\n")[2])
        return np.asarray(load_problem(path).model.forward.offset)


def write(name: str, note: str, lines: list[str]) -> None:
    (HERE / name).write_text("\n".join([f"# Synthetic: {note}", *lines, ""]))


def plate(random: np.random.Generator) -> None:
    points = list(product(np.linspace(0.25, 1.75, 11), np.linspace(0.2, 0.8, 5)))
    changes = {'"plate.msh"': f'"{HERE}/plate.msh"', "refine = 2": "refine = 4", "[state]": '[state]\nsource = "{u}"'}
    values = random.normal(readings("plate.sensors", points, changes), 0.02)
    rows = [f"TC{i + 1},{x:.2f},{y:.2f},{values[i]:.3f}" for i, (x, y) in enumerate(points)]
    note = "the state of two hot spots on a finer mesh, plus Gaussian noise of deviation 0.02."
    write("plate.sensors.csv", note, ["name,x,y,temperature", *rows])


def leak(random: np.random.Generator) -> None:
    wells = [(x, y + shift) for x, shift in ((200, 0), (260, 10)) for y in range(55, 156, 20)]
    samples = [(x, y, t) for t in np.arange(1, 13) * 2.5e6 for x, y in wells]
    changes = {"[80, 40]": "[384, 192]", "steps = 40": "steps = 240", "\n[state]": '\n[state]\nsource = "{u}"'}
    exact = readings("leak", samples, changes)
    sigma = (2e-4 + 0.02 * exact).round(5)
    values = random.normal(exact, sigma)
    rows = [
        f"W{wells.index((x, y)) + 1},{x},{y},{t:.0f},{values[i]:.5f},{sigma[i]:.5f}"
        for i, (x, y, t) in enumerate(samples)
    ]
    note = "the plume of a round leak on a finer mesh with shorter steps, plus Gaussian noise of deviation sigma."
    write("leak.csv", note, ["name,x,y,t,concentration,sigma", *rows])


def logger(random: np.random.Generator) -> None:
    points, times = list(product(np.linspace(0.02, 0.18, 5), [0.015, 0.05, 0.085])), range(0, 241, 15)
    changes = {
        "[48, 24]": "[256, 128]",
        "steps = 48": "steps = 240",
        '"4000*293.15"': '"4000*293.15 + (1 - exp(-t/20))*{u}"',
    }
    values = random.normal(readings("logger", [(*point, t) for t in times for point in points], changes), 0.05)
    names, start = [f"TC{i + 1}" for i in range(len(points))], datetime(2025, 3, 4, 10, 15)
    rows = [
        ",".join([str(start + timedelta(seconds=t)), *(f"{value:.2f}" for value in row)])
        for t, row in zip(times, values.reshape(len(times), -1), strict=True)
    ]
    note = "kelvin from two heat sources on a finer mesh with shorter steps, plus Gaussian noise of deviation 0.05."
    write("logger.csv", note, [",".join(["time", *names]), *rows])
    places = [f"{name},{x:.3f},{y:.3f}" for name, (x, y) in zip(names, points, strict=True)]
    write("logger.positions.csv", "where the thermocouples are, in m.", ["name,x,y", *places])


def release(random: np.random.Generator) -> None:
    wells = [(180, 60), (260, 75)]
    samples = [(x, y, t) for t in range(20, 721, 20) for x, y in wells]
    shape = tomllib.loads((HERE / "release.toml").read_text())["control"]["profile"]
    changes = {
        "[80, 30]": "[240, 90]",
        "steps = 120": "steps = 480",
        "\n[state]": f'\n[state]\nsource = "({{u}})*{shape}"',
    }
    exact = readings("release", samples, changes)
    sigma = (1e-4 + 0.02 * exact).round(5)
    values = random.normal(exact, sigma)
    rows = [
        f"W{wells.index((x, y)) + 1},{x},{y},{t},{values[i]:.5f},{sigma[i]:.5f}" for i, (x, y, t) in enumerate(samples)
    ]
    note = "the plume of two spills on a finer mesh with shorter steps, plus Gaussian noise of deviation sigma."
    write("release.csv", note, ["name,x,y,t,concentration,sigma", *rows])


def quench(random: np.random.Generator) -> None:
    times = np.arange(0, 301) / 10
    changes = {
        "cells = 50": "cells = 400",
        "steps = 600": "steps = 4800",
        "\n[state]": '\n[state]\nneumann = { right = "{u}" }',
    }
    values = random.normal(readings("quench", [(0.00475, t) for t in times], changes, "xt"), 0.5)
    note = "degrees Celsius on a finer mesh with shorter steps, plus Gaussian noise of deviation 0.5."
    write("quench.csv", note, ["time,TC", *(f"{t:.1f},{value:.1f}" for t, value in zip(times, values, strict=True))])


if __name__ == "__main__":
    for example in (plate, leak, logger, release, quench):
        example(np.random.default_rng(0))
