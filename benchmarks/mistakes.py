"""Problems with sensors whose readings come from a finer simulation, and the mistakes that users make in them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from bregman_hpc import load_problem

# Of size 1, in coordinates that run from 0 to 1. The second entry is the upper bound that a user might know.
SOURCES = {
    "slope": ("1 + 0.7*X - 0.3*Y", None),
    "hill on a plain": ("0.5 + exp(-((X - 0.6)^2 + (Y - 0.45)^2)/0.04)", None),
    "two hills": ("exp(-((X - 0.3)^2 + (Y - 0.6)^2)/0.02) + 0.6*exp(-((X - 0.72)^2 + (Y - 0.35)^2)/0.015)", None),
    "blocks": ("(abs(X - 0.3) < 0.12 and abs(Y - 0.4) < 0.2) + ((X - 0.72)^2 + (Y - 0.62)^2 < 0.018)", 1),
    "ridge": ("exp(-(X + 0.4*Y - 0.7)^2/0.012)", None),
    "peaks": ("exp(-((X - 0.37)^2 + (Y - 0.44)^2)/0.003) + 0.7*exp(-((X - 0.66)^2 + (Y - 0.7)^2)/0.003)", None),
}


@dataclass(frozen=True)
class Body:
    """A rectangle that is cooled on all sides, or with `fixed` held at the ambient value on two."""

    width: float
    height: float
    diffusion: float
    cooling: float
    ambient: float
    power: float
    capacity: float = 0.0  # 0 for a steady one
    end: float = 0.0
    steps: int = 40
    cells: int = 40
    initial: float = 0.0  # above the ambient value
    fixed: bool = False

    def text(self, source: str, target: str, is_known: bool = False) -> str:
        formula, upper = SOURCES[source]
        control = f'"{self.power}*({formula})"'.replace("X", f"(x/{self.width})").replace("Y", f"(y/{self.height})")
        cells = [self.cells, round(self.cells * self.height / self.width)]
        sides = f"dirichlet = {{ left = {self.ambient}, right = {self.ambient} }}" if self.fixed else "dirichlet = {}"
        cooled = ("top", "bottom") if self.fixed else ("all",)
        robin = ", ".join(f"{side} = {{ coefficient = {self.cooling}, ambient = {self.ambient} }}" for side in cooled)
        text = (
            f'mesh = {{ shape = "rectangle", cells = {cells}, extent = [[0, {self.width}], [0, {self.height}]] }}\n'
            f"{target}\nexact.control = {control}\ncontrol.lower = 0\n"
            + (f"control.upper = {upper * self.power}\n" if upper else "")
            + f"[state]\ndiffusion = {self.diffusion}\nsource = {control if is_known else 0}\n{sides}\n"
            f"robin = {{ {robin} }}\n"
        )
        if self.capacity:
            text += f"capacity = {self.capacity}\n[time]\nend = {self.end}\nsteps = {self.steps}\nscheme = 'bdf2'\n"
            text += f"initial = {self.ambient + self.initial}\n"
        return text


FOR_TUNING = {
    "plate": Body(0.3, 0.2, 45, 600, 293.15, 8e5),
    "field": Body(800, 600, 4e-3, 2e-6, 30, 2e-7, fixed=True),
    "logged plate": Body(0.12, 0.08, 20, 300, 22, 1.5e6, capacity=3.4e6, end=70),
}
FOR_REPORT = {
    "tile": Body(0.05, 0.05, 2, 150, 25, 5e5, cells=36),
    "strip": Body(40, 16, 150, 4, 0, 30, fixed=True, cells=56),
    "logged slab": Body(0.5, 0.3, 1.4, 12, 283, 2e4, capacity=2e6, end=9000),
}


@dataclass(frozen=True)
class Readings:
    names: np.ndarray
    places: np.ndarray  # x, y and perhaps t
    rise: np.ndarray  # the true state, above the ambient value
    noise: np.ndarray
    sigma: float


@dataclass(frozen=True)
class Case:
    body: Body
    source: str
    readings: Readings
    has_sigma: bool
    culprits: tuple[str, ...] = ()

    def write(self, folder: Path, more: str = "") -> Path:
        r, body = self.readings, self.body
        _write_table(folder / "readings.csv", r.names, r.places, body.ambient + r.rise + r.noise)
        target = 'target.sensors = "readings.csv"\n' + (f"noise.sigma = {r.sigma}\n" if self.has_sigma else "") + more
        (folder / "problem.toml").write_text(body.text(self.source, target))
        return folder / "problem.toml"


def _write_table(path: Path, names: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    rows = (
        ",".join([name, *map(str, place), str(value)]) for name, place, value in zip(names, places, values, strict=True)
    )
    path.write_text("\n".join([",".join(["name", *"xyt"[: places.shape[1]], "value"]), *rows, ""]))


@cache
def sound(body: Body, source: str, seed: int, folder: Path) -> Case:
    """The seed picks the sensors' number and layout, the noise, and whether σ is stated."""
    random = np.random.default_rng([seed, len(source), round(body.width * 1000)])
    across, up = [(5, 3), (6, 4)][seed % 2] if body.capacity else [(8, 5), (12, 8), (10, 6)][seed % 3]
    points = np.array(list(product(range(across), range(up)))) + 0.5 + random.uniform(-0.4, 0.4, (across * up, 2))
    points, names = points / [across, up] * [body.width, body.height], np.array([f"S{i}" for i in range(across * up)])
    if body.capacity:
        times = np.linspace(0, body.end, 21)[1:]
        points, names = np.column_stack([np.repeat(points, 20, axis=0), np.tile(times, len(names))]), names.repeat(20)
    _write_table(folder / "truth.csv", names, points, np.zeros(len(names)))
    finer = replace(body, cells=2 * body.cells, steps=2 * body.steps)
    (folder / "truth.toml").write_text(finer.text(source, 'target.sensors = "truth.csv"', is_known=True))
    rise = load_problem(folder / "truth.toml").model.forward.offset - body.ambient
    sigma = float(np.sqrt(np.mean(rise**2)) * random.choice([0.004, 0.008, 0.016]))
    return Case(
        body, source, Readings(names, points, rise, sigma * random.normal(size=len(rise)), sigma), seed % 4 != 3
    )


Mistake = Callable[[Case, np.random.Generator], Case]


def _model(**factors: float) -> Mistake:
    return lambda case, random: replace(
        case, body=replace(case.body, **{name: getattr(case.body, name) * x for name, x in factors.items()})
    )


def _errors(case: Case, errors: np.ndarray, *culprits: str) -> Case:
    return replace(case, readings=replace(case.readings, noise=case.readings.noise + errors), culprits=culprits)


def _warm_sensor(case: Case, random: np.random.Generator) -> str:
    r = case.readings
    return str(random.choice(np.unique(r.names[r.rise >= np.quantile(r.rise, 0.7)])))


def _offset(case: Case, random: np.random.Generator) -> Case:
    name = _warm_sensor(case, random)
    return _errors(case, (case.readings.names == name) * case.readings.sigma * random.choice([-25, 25, 40]), name)


def _loose(case: Case, random: np.random.Generator) -> Case:
    name = _warm_sensor(case, random)
    return _errors(case, (case.readings.names == name) * case.readings.rise * -0.5, name)


def _swapped(case: Case, random: np.random.Generator) -> Case:
    r, first = case.readings, _warm_sensor(case, random)
    second = str(random.choice(np.unique(r.names[r.rise <= np.quantile(r.rise[r.places[:, -1] > 0], 0.3)])))
    a, b, errors = r.names == first, r.names == second, np.zeros(len(r.rise))
    errors[a], errors[b] = r.rise[b] - r.rise[a], r.rise[a] - r.rise[b]
    return _errors(case, errors, first, second)


def _misplaced(case: Case, random: np.random.Generator) -> Case:
    r, sizes = case.readings, [case.body.width, case.body.height]
    places, sensor = r.places.copy(), np.unique(r.names, return_inverse=True)[1]
    places[:, :2] = np.clip(places[:, :2] + random.normal(size=(sensor.max() + 1, 2))[sensor] * sizes[0] / 80, 0, sizes)
    return replace(case, readings=replace(r, places=places))


def _drifting(case: Case, random: np.random.Generator) -> Case:
    """Each sensor's errors have a correlation of 0.9 from one reading to the next, and the stated size."""
    noise = case.readings.noise.reshape(-1, 20).copy()
    for i in range(1, 20):
        noise[:, i] = 0.9 * noise[:, i - 1] + 0.19**0.5 * noise[:, i]
    return replace(case, readings=replace(case.readings, noise=noise.ravel()))


STEADY: dict[str, Mistake] = {
    "diffusion 30% high": _model(diffusion=1.3),
    "diffusion 20% low": _model(diffusion=0.8),
    "cooling 25% low": _model(cooling=0.75),
    "ambient off": lambda case, random: _errors(case, np.full(len(case.readings.rise), -12 * case.readings.sigma)),
    "sensor offset": _offset,
    "sensor loose": _loose,
    "sensors swapped": _swapped,
    "sensors misplaced": _misplaced,
}
IN_TIME: dict[str, Mistake] = {
    "three time steps": lambda case, random: replace(case, body=replace(case.body, steps=3)),
    "capacity 20% high": _model(capacity=1.2),
    "initial state off": lambda case, random: replace(case, body=replace(case.body, initial=-5 * case.readings.sigma)),
    "correlated errors": _drifting,
}


def cases(folder: Path, tuning: bool) -> Iterator[tuple[str, str, Case]]:
    """The body's name, the mistake's, which is empty for a sound case, and the case."""
    first = 0 if tuning else 100
    for (name, body), (index, source) in product((FOR_TUNING if tuning else FOR_REPORT).items(), enumerate(SOURCES)):
        for seed in range(first + index, first + index + 3):
            yield name, "", sound(body, source, seed, folder)
        mistakes = list((STEADY | IN_TIME if body.capacity else STEADY).items())
        for number, (mistake, make) in list(enumerate(mistakes))[index % 2 :: 2]:
            case = sound(body, source, first + index + number % 3, folder)
            yield name, mistake, make(case, np.random.default_rng([first, index, number]))
