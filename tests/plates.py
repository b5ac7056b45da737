"""A cooled plate with thermocouples, whose readings come from a cosine series and not from any mesh."""

from pathlib import Path

import numpy as np

WIDTH, HEIGHT, DIFFUSION, LOSS, SIGMA = 0.3, 0.2, 40.0, 2e4, 0.08
SOURCES = {
    "slope": ("2e5*(1 + 2*x)", lambda x, y: 2e5 * (1 + 2 * x)),
    "hill": (
        "2e6*exp(-((x - 0.1)^2 + (y - 0.12)^2)/0.03^2)",
        lambda x, y: 2e6 * np.exp(-((x - 0.1) ** 2 + (y - 0.12) ** 2) / 0.03**2),
    ),
}


def layout(across=8, up=6, width=WIDTH):
    grid = np.stack(np.meshgrid(np.arange(across), np.arange(up), indexing="ij"), axis=-1).reshape(-1, 2)
    return (grid + np.random.default_rng(1).uniform(0.25, 0.75, grid.shape)) / [across, up] * [width, HEIGHT]


def state(source, points):
    """Of −k Δy + c y = u, insulated on all sides."""
    modes, centres = np.pi * np.arange(60), (np.arange(300) + 0.5) / 300
    waves = np.cos(modes[:, None] * centres) * np.where(modes, 2, 1)[:, None] / 300
    u = SOURCES[source][1](centres[:, None] * WIDTH, centres * HEIGHT) * np.ones((300, 300))
    y = waves @ u @ waves.T / (LOSS + DIFFUSION * ((modes[:, None] / WIDTH) ** 2 + (modes / HEIGHT) ** 2))
    along_x, along_y = (np.cos(np.outer(points[:, i] / side, modes)) for i, side in enumerate((WIDTH, HEIGHT)))
    return np.einsum("pi,ij,pj->p", along_x, y, along_y)


def readings(source, points):
    return state(source, points) + SIGMA * np.random.default_rng(2).normal(size=len(points))


def norm(source):
    centres = (np.arange(300) + 0.5) / 300
    u = SOURCES[source][1](centres[:, None] * WIDTH, centres * HEIGHT) * np.ones((300, 300))
    return np.sqrt(np.mean(u**2) * WIDTH * HEIGHT)


def write(source, more="", points=None, values=None, diffusion=DIFFUSION, cells=(36, 24)):
    """p.toml and its readings. The sensors are T0, T1, …"""
    points = layout() if points is None else points
    values = readings(source, points) if values is None else values
    rows = (f"T{i},{x},{y},{value}\n" for i, ((x, y), value) in enumerate(zip(points, values, strict=True)))
    Path("readings.csv").write_text("name,x,y,value\n" + "".join(rows))
    Path("p.toml").write_text(
        f"mesh = {{ shape = 'rectangle', cells = {list(cells)}, extent = [[0, {WIDTH}], [0, {HEIGHT}]] }}\n"
        f"state = {{ diffusion = {diffusion!r}, reaction = {LOSS}, dirichlet = {{}} }}\n"
        f"control.lower = 0\ntarget.sensors = 'readings.csv'\nnoise.sigma = {SIGMA}\n"
        f"exact.control = '{SOURCES[source][0]}'\n{more}\n"
    )
