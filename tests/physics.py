"""Small problem files with sensors, time, transport and sparsity."""

from pathlib import Path

import numpy as np

WAVE = "target.value = 'sin(2*pi*x)*sin(pi*y)/20 + x*y/50'\n"
SQUARE = "mesh = { shape = 'square', cells = 32 }\ncontrol.lower = -0.5\ncontrol.upper = 0.7\n"

# The misfits at steps 1, 5 and 20, from an independent solver.
REFERENCES = {
    "sparse": (
        SQUARE + WAVE + "control.sparsity = 1e-4\niteration = { alpha = 0.005, steps = 20 }",
        [0.02214890107, 0.017445707, 0.01506948117],
    ),
    "heat": (
        SQUARE + WAVE + "time = { end = 0.05, steps = 10 }\niteration = { alpha = 0.002, steps = 20 }",
        [0.02043868077, 0.01573946489, 0.01513675665],
    ),
}

SIGMA = 0.02
# Everything at once. The state is sin(πx) sin(πy) t, since the control and the source add up to what that needs.
MIXED = """
mesh = { shape = 'square', cells = 12 }
time = { end = 1, steps = 4, scheme = 'bdf2' }
exact.control = '25*sin(pi*x)*sin(pi*y)'
[state]
diffusion = [[1.5, 0], [0, 1]]
velocity = [2, 0]
source = 'sin(pi*y)*(sin(pi*x)*(1 + t*(2.5*pi^2 - 25)) + 2*pi*t*cos(pi*x))'
[control]
lower = 0
upper = 30
profile = 't'
sparsity = 0.01
"""


def write_mixed(folder, sigma=True):
    """mixed.toml has 60 named readings, and an empty one. field.toml has the last state, and no sparsity."""
    random, folder = np.random.default_rng(0), Path(folder)
    places = np.tile(random.uniform(0.1, 0.9, (30, 2)), (2, 1))
    times = np.repeat([0.6, 1.0], 30)
    values = random.normal(np.sin(np.pi * places).prod(axis=1) * times, SIGMA)
    rows = [["name", "x", "y", "t", "value", "sigma"], ["lost", 0.5, 0.5, 1, "", 1]]
    rows += [[f"P{i % 30}", *places[i], times[i], values[i], SIGMA] for i in range(60)]
    (folder / "readings.csv").write_text("".join(",".join(map(str, row[: 5 + sigma])) + "\n" for row in rows))
    (folder / "mixed.toml").write_text(MIXED + "[target]\nsensors = { file = 'readings.csv' }\n")
    (folder / "field.toml").write_text(
        MIXED.replace("sparsity = 0.01", "") + "[target]\nvalue = 'sin(pi*x)*sin(pi*y)'\n"
    )


# Two histories seen by sensors and a source in x and t seen in frames, each with bounds that are met.
IN_TIME = {
    "histories": """
mesh = { shape = 'square', cells = 6 }
time = { end = 1, steps = 12, scheme = 'bdf2' }
state.dirichlet = { left = 0, top = 0, right = 0 }
control = { boundary = [['left', 'top'], 'right'], acts = 'value', varies = 'time', upper = 0.4, smoothness = 0.1 }
target.sensors = { file = 'readings.csv' }
exact.control = 't'
iteration = { alpha = 'auto', steps = 4 }
stop.rule = 'none'
""",
    "space-time": """
mesh = { shape = 'square', cells = 4 }
time = { end = 1, steps = 5, save_every = 2 }
control = { varies = 'space-time', upper = '2 + 8*t', sparsity = 1e-4 }
target.value = 't*sin(pi*x)*sin(pi*y)'
noise = { delta = 0.01, add = true }
exact.control = '20*t*sin(pi*x)*sin(pi*y)'
iteration = { alpha = 1e-3, steps = 4 }
stop.rule = 'none'
""",
}
