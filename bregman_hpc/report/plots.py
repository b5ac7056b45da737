"""Curves over the steps, the noise level and the mesh size."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bregman_hpc.report.panels import HEIGHT, Panel, label_in_full, new_axes, unit_label
from bregman_hpc.runs.history import Row
from bregman_hpc.runs.units import Units

_MOST_POINTS, _MOST_LABELS, _FEW_STEPS = 1000, 12, 60
_STOP = "stopping index"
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


def convergence(curves: Sequence[Curve], files: Mapping[str, str], units: Units) -> list[Panel]:
    """`files` names the panel of each column of the history."""
    return [_against_k(curves, column, name, getattr(units, column), averaged=False) for column, name in files.items()]


def effort(curves: Sequence[Curve]) -> list[Panel]:
    files = {"pde_solves": "effort", "newton_steps": "newton", "seconds": "seconds"}
    return [_against_k(curves, column, name, "", averaged=True) for column, name in files.items()]


def against_delta(series: Mapping[str, Sequence[Row]], name: str, units: Units) -> Panel:
    """The median over the seeds, in a band from the least to the greatest."""
    figure, axes = _figure()
    for (label, rows), colour in zip(series.items(), _colours(len(series)), strict=True):
        by_delta = defaultdict(list)
        for row in rows:
            by_delta[row["delta"]].append(row[name])
        deltas = sorted(by_delta)
        low, middle, high = np.array([np.percentile(by_delta[delta], [0, 50, 100]) for delta in deltas]).T
        axes.plot(deltas, middle, "o-", color=colour, label=label, markersize=4)
        axes.fill_between(deltas, low, high, color=colour, alpha=0.25, linewidth=0)
    axes.set(xlabel=unit_label(r"$\delta$", units.misfit), xscale="log")
    axes.set_ylabel(unit_label(f"{name} at the stopping index", getattr(units, name)))
    _tick_at(axes, [row["delta"] for rows in series.values() for row in rows])
    _scale(axes)
    _legend(figure, axes)
    return Panel("noise", figure, f"{name} against the noise level")


def against_h(rows: Sequence[Row], units: Units) -> list[Panel]:
    panels = []
    for prefix, title, file in (("", "control", "refinement"), ("state_", "state", "refinement-state")):
        figure, axes = _figure()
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
        axes.set(xlabel=unit_label("$h$", units["length"]), title=title)
        axes.set_ylabel(unit_label("$L^2$ distance", getattr(units, f"{prefix}error")))
        _tick_at(axes, [row["h"] for row in rows if row["h"]])
        _legend(figure, axes)
        panels.append(Panel(file, figure, f"the {title}'s error against the mesh size"))
    return panels


def _figure() -> tuple[Figure, Axes]:
    figure, axes = new_axes(0.85 * HEIGHT)
    axes.grid(alpha=0.25)
    return figure, axes


def _against_k(curves: Sequence[Curve], name: str, file: str, unit: str, averaged: bool) -> Panel:
    figure, axes = _figure()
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
            axes.plot(marks, values[marks - 1], "o", label=_STOP, zorder=3, **style)
    axes.set(xlabel="$k$", ylabel=unit_label(_AXIS_LABELS[name], unit), xscale="log")
    if max(len(curve.history) for curve in curves) <= _FEW_STEPS:
        axes.set_xscale("linear")
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.tick_params(which="minor", labelbottom=False)
    _scale(axes)
    _legend(figure, axes)
    return Panel(file, figure, f"{name.replace('_', ' ')} against the step")


def _tick_at(axes: Axes, values: Sequence[float]) -> None:
    """A logarithmic axis of less than two decades may have no power of ten to label, so some values stand in."""
    places = sorted(set(values))
    if places and places[-1] < 100 * places[0]:
        gap, kept = (places[-1] / places[0]) ** 0.22, places[:1]
        for place in places[1:]:
            if place >= gap * kept[-1]:
                kept.append(place)
        axes.set_xticks(kept, [f"{place:.3g}" for place in kept])
    axes.tick_params(which="minor", labelbottom=False)


def _scale(axes: Axes) -> None:
    """Logarithmic, unless the values lie so close that no tick would be labelled."""
    low, high = axes.dataLim.intervaly
    if 0 < 10 * low < high:
        axes.set_yscale("log")
    else:
        label_in_full(axes.yaxis, *axes.get_ylim())


def _colours(count: int) -> list[Any]:
    return list(colormaps["viridis"](np.linspace(0, 0.85, count)))


def _legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    entries = sorted(dict(zip(labels, handles, strict=True)).items(), key=lambda entry: entry[0] == _STOP)
    entries = entries[: -1 : len(entries) // (_MOST_LABELS + 1) + 1] + entries[-1:]
    if entries:
        labels, handles = map(list, zip(*entries, strict=True))
        columns = 2 if max(len(label.replace("$", "")) for label in labels) <= 22 else 1
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
        figure.set_figheight(figure.get_figheight() + 0.22 * math.ceil(len(labels) / columns))
