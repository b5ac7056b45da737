"""The figures of a report."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from bregman_hpc.runs.history import Row

_MOST_POINTS, _MOST_LABELS = 1000, 12
_SETS = ListedColormap(["#3b6fb6", "#f2e6b8", "#b6403b"])
_AXIS_LABELS = {
    "error": r"$\Vert u_k - u^\dagger \Vert$",
    "misfit": r"$\Vert y_k - z^\delta \Vert$",
    "pde_solves": "PDE solves for each step",
    "newton_steps": "Newton steps for each step",
    "seconds": "seconds for each step",
}


@dataclass(frozen=True)
class Curve:
    """Curves with one label, such as the seeds of one δ, share a colour. `marks` are stopping indices."""

    label: str
    history: list[Row]
    marks: Sequence[int]


def convergence(curves: Sequence[Curve], names: Sequence[str] = ("error", "misfit")) -> Figure:
    names = [name for name in names if any(curve.history[0][name] is not None for curve in curves)]
    figure, panels = _figure(len(names))
    for axes, name in zip(panels, names, strict=True):
        _against_k(axes, curves, name, averaged=False)
    _legend(figure, panels[0])
    return figure


def effort(curves: Sequence[Curve]) -> Figure:
    figure, panels = _figure(3)
    for axes, name in zip(panels, ("pde_solves", "newton_steps", "seconds"), strict=True):
        _against_k(axes, curves, name, averaged=True)
    _legend(figure, panels[0])
    return figure


def against_delta(series: Mapping[str, Sequence[Row]], name: str) -> Figure:
    """The median over the seeds, in a band from the least to the greatest."""
    figure, (axes,) = _figure(1)
    for (label, rows), colour in zip(series.items(), _colours(len(series)), strict=True):
        by_delta = defaultdict(list)
        for row in rows:
            by_delta[row["delta"]].append(row[name])
        deltas = sorted(by_delta)
        low, middle, high = np.array([np.percentile(by_delta[delta], [0, 50, 100]) for delta in deltas]).T
        axes.plot(deltas, middle, "o-", color=colour, label=label, markersize=4)
        axes.fill_between(deltas, low, high, color=colour, alpha=0.25, linewidth=0)
    axes.set(xlabel=r"$\delta$", ylabel=f"{name} at the stopping index", xscale="log")
    _scale(axes)
    _legend(figure, axes)
    return figure


def against_h(rows: Sequence[Row]) -> Figure:
    figure, panels = _figure(2)
    for axes, prefix, title in zip(panels, ("", "state_"), ("control", "state"), strict=True):
        errors, differences = (
            np.array([(row["h"], row[prefix + name]) for row in rows if row[prefix + name]]).reshape(-1, 2).T
            for name in ("error", "difference")
        )
        if errors.size and not np.array_equal(errors, differences):
            axes.loglog(*errors, "o-", label="against the exact solution")
        if differences.size:
            h, values = differences
            axes.loglog(h, values, "s-", color="C1", label="against the next finer mesh")
            axes.loglog(h, values[-1] / 2 * (h / h[-1]) ** 2, "k:", label="$h^2$")
        axes.set(xlabel="$h$", ylabel="$L^2$ distance", title=title)
        axes.tick_params(which="minor", labelbottom=False)
    _legend(figure, panels[0])
    return figure


def control(path: Path) -> Figure:
    with np.load(path) as file:
        preview = dict(file)
    figure, panels = _figure(2, "compressed")
    title = f"control at step {preview['k']}" + (f", z = {preview['z'][0]:.3g}" if "z" in preview else "")
    styles: dict[str, Any] = {"control": {"cmap": "coolwarm"}, "active": {"cmap": _SETS, "vmin": -1.5, "vmax": 1.5}}
    for axes, (name, style) in zip(panels, styles.items(), strict=True):
        drawn = _field(axes, preview, preview[name], style)
        axes.set_title(title if name == "control" else "active sets")
        scale = figure.colorbar(drawn, ax=axes, shrink=0.8).ax.yaxis if drawn else axes.yaxis
        if name == "active":
            scale.set_ticks([-1, 0, 1], ["lower", "inactive", "upper"])
    return figure


def _field(axes: Axes, preview: Mapping[str, np.ndarray], values: np.ndarray, style: Mapping[str, Any]) -> Any:
    """Returns what needs a colour bar, or None for a graph."""
    if "y" in preview:
        axes.set(xlabel="x", ylabel="y", aspect="equal")
        axes.grid(False)
        return axes.pcolormesh(preview["x"], preview["y"], values.T, rasterized=True, **style)
    points = preview["points"] if "points" in preview else preview["x"][:, None]
    extent = np.ptp(points, axis=0)
    along = sorted(np.argsort(-extent)[: np.clip((extent > 1e-9 * extent.max()).sum(), 1, 2)])
    axes.set_xlabel("xyz"[along[0]])
    if len(along) == 1:
        order = np.argsort(points[:, along[0]])
        axes.plot(points[order, along[0]], values[order], "-" if len(points) > 2 else "o")
        return None
    axes.set(ylabel="xyz"[along[1]], aspect="equal")
    return axes.scatter(points[:, along[0]], points[:, along[1]], c=values, s=8, rasterized=True, **style)


def _figure(panels: int, layout: Literal["constrained", "compressed"] = "constrained") -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10.5 if panels > 1 else 7.5, 3.9), layout=layout)
    axes = list(figure.subplots(1, panels, squeeze=False)[0])
    for panel in axes:
        panel.grid(alpha=0.25)
    return figure, axes


def _against_k(axes: Axes, curves: Sequence[Curve], name: str, averaged: bool) -> None:
    labels = list(dict.fromkeys(curve.label for curve in curves))
    colours = dict(zip(labels, _colours(len(labels)), strict=True))
    for curve in curves:
        values = np.array([row[name] for row in curve.history], dtype=float)
        k = np.unique(np.geomspace(1, len(values), _MOST_POINTS).round().astype(int))
        shown = np.diff(np.cumsum(values)[k - 1], prepend=0) / np.diff(k, prepend=0) if averaged else values[k - 1]
        axes.plot(k, shown, "-" if len(k) > 1 else ".", color=colours[curve.label], label=curve.label)
        marks = np.array([mark for mark in curve.marks if 0 < mark <= len(values)], dtype=int)
        if marks.size and not averaged:
            style: dict[str, Any] = {"markerfacecolor": colours[curve.label], "markeredgecolor": "black"}
            axes.plot(marks, values[marks - 1], "o", label=r"$k(\delta)$", zorder=3, **style)
    axes.set(xlabel="$k$", ylabel=_AXIS_LABELS[name], xscale="log")
    axes.tick_params(which="minor", labelbottom=False)
    _scale(axes)


def _scale(axes: Axes) -> None:
    """Logarithmic, unless the values lie so close that no tick would be labelled."""
    low, high = axes.dataLim.intervaly
    if 0 < 3 * low < high:
        axes.set_yscale("log")
    else:
        axes.ticklabel_format(axis="y", useOffset=False)


def _colours(count: int) -> list[Any]:
    return list(colormaps["viridis"](np.linspace(0, 0.85, count)))


def _legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    entries = sorted(dict(zip(labels, handles, strict=True)).items(), key=lambda entry: entry[0].startswith("$k("))
    entries = entries[: -1 : len(entries) // (_MOST_LABELS + 1) + 1] + entries[-1:]
    if entries:
        labels, handles = map(list, zip(*entries, strict=True))
        figure.legend(handles, labels, loc="outside right upper", frameon=False, fontsize="small")
