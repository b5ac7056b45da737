"""A picture's values in the user's coordinates: as a graph, a map, or points in space."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from bregman_hpc.report.panels import HEIGHT, label_both_in_full, label_in_full, literal, new_axes, unit_label
from bregman_hpc.runs.pictures import Picture

# A map whose sides differ by more than this is stretched, and says so.
_MOST_OBLONG = 4.0
# Up to this many points are drawn as single sensors.
_FEW = 400


@dataclass(frozen=True)
class Style:
    """With `kinds`, the values are indices into its colours. Their names, unless empty, label the scale."""

    colours: str = "viridis"
    limits: tuple[float, float] | None = None
    kinds: Sequence[tuple[str, str]] = ()
    whole_mesh: bool = False  # the view takes in the outline
    from_behind: bool = False  # points in space are seen from the opposite corner
    unit: str = ""  # of the values


def limits_of(*arrays: np.ndarray) -> tuple[float, float]:
    known = np.concatenate([values[np.isfinite(values)] for values in arrays])
    return (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)


def around_zero(values: np.ndarray, whole_mesh: bool = False) -> Style:
    size = max(map(abs, limits_of(values)))
    return Style("RdBu_r", (-size, size), whole_mesh=whole_mesh)


def spanned(picture: Picture) -> list[int]:
    """The axes along which a picture extends."""
    if picture.axes:
        return [i for i, axis in enumerate(picture.axes) if len(axis) > 1]
    extent, rounding = np.ptp(picture.points, axis=0), 16 * np.spacing(np.abs(picture.points).max(axis=0))
    return np.flatnonzero(extent > np.maximum(1e-9 * extent.max(), rounding)).tolist() or [0]


def hides_its_back(picture: Picture) -> bool:
    return len(picture.points) > _FEW and len(spanned(picture)) == 3


def drawn(picture: Picture, values: np.ndarray, title: str, style: Style, outline: Picture | None) -> Figure:
    along, rim = spanned(picture), outline.points if outline and outline.points.size else None
    if rim is not None and style.whole_mesh:
        along = [0, 1]
    if len(along) == 1:
        return graph(picture, {title: values}, title, style)
    options: dict[str, Any] = {"cmap": style.colours}
    options["vmin"], options["vmax"] = style.limits or limits_of(values)
    if options["vmin"] == options["vmax"]:
        margin = abs(options["vmin"]) / 10 or 1.0
        options["vmin"], options["vmax"] = options["vmin"] - margin, options["vmax"] + margin
    if style.kinds:
        options = {"cmap": ListedColormap([c for c, _ in style.kinds]), "vmin": -0.5, "vmax": len(style.kinds) - 0.5}
    if len(along) == 3:
        figure, axes, shown = _in_space(picture, values, options, style.from_behind)
    else:
        figure, axes, shown = _in_plane(picture, along, values, options, rim, style.whole_mesh)
    axes.set_title(_titled(title, picture, along), fontsize="medium")
    if not style.kinds or style.kinds[0][1]:
        is_below = len(along) == 2 and (axes.get_box_aspect() or 1) < 0.6
        place: dict[str, Any] = {"location": "bottom", "pad": 0.04} if is_below else {}
        if len(along) == 3:
            place = {"shrink": 0.7, "pad": 0.16}
        bar = figure.colorbar(shown, ax=axes, **place)
        scale = bar.ax.xaxis if is_below else bar.ax.yaxis
        if style.kinds:
            scale.set_ticks(range(len(style.kinds)), [name for _, name in style.kinds])
        else:
            label_in_full(scale, options["vmin"], options["vmax"], room=36 if is_below else 0)
            bar.set_label(unit_label("", style.unit).strip())
    return figure


def graph(picture: Picture, series: Mapping[str, np.ndarray], title: str, style: Style) -> Figure:
    """For a picture that extends along one axis."""
    figure, axes = new_axes(0.85 * HEIGHT)
    (along,) = spanned(picture)
    x = picture.axes[along] if picture.axes else picture.points[:, along]
    order = np.argsort(x)
    for i, (label, values) in enumerate(series.items()):
        if style.kinds:
            kinds = np.rint(values[np.isfinite(values)]).astype(int)
            colours = np.array([colour for colour, _ in style.kinds])[kinds]
            axes.scatter(x[np.isfinite(values)], kinds, c=colours, marker="s", linewidths=0, rasterized=True)
        elif len(x) <= _FEW:
            axes.plot(x, values, "x" if i else "o", label=label)
        else:
            axes.plot(*_broken(x[order], values[order]), label=label, linewidth=1.5 if i or len(series) == 1 else 0.8)
    axes.set(xlabel=_axis_label(picture, along), ylabel=unit_label("", style.unit).strip())
    axes.set_title(_titled(title, picture, [along]), fontsize="medium")
    axes.grid(alpha=0.25)
    if style.limits == (0, 1):  # a share
        axes.set_ylim(-0.05, 1.05)
    label_both_in_full(axes)
    if style.kinds:
        axes.set_yticks(range(len(style.kinds)), [name for _, name in style.kinds])
    if len(series) > 1:
        figure.legend(loc="outside lower center", ncols=len(series), frameon=False)
    return figure


def _broken(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """No line crosses a gap between two pieces of a boundary."""
    gaps = np.flatnonzero(np.diff(x) > 30 * np.ptp(x) / len(x)) + 1
    return np.insert(x, gaps, np.nan), np.insert(y.astype(float), gaps, np.nan)


def _in_plane(
    picture: Picture, along: list[int], values: np.ndarray, options: dict, rim: np.ndarray | None, whole_mesh: bool
) -> tuple[Figure, Axes, Any]:
    figure, axes = new_axes()
    shown: Any
    if picture.axes:
        x, y = (picture.axes[i] for i in along)
        shown = axes.pcolormesh(x, y, values.T, shading="nearest", rasterized=True, **options)
    else:
        x, y = picture.points[:, along].T
        shown = axes.scatter(x, y, c=values, zorder=3, **_markers(len(values)), **options)
    if rim is not None:
        if not whole_mesh:
            axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        axes.use_sticky_edges = False
        axes.plot(*rim.T, ".", color="black", markersize=1, markeredgewidth=0, rasterized=True)
    ratio = float(np.ptp(axes.get_ylim()) / np.ptp(axes.get_xlim()))
    names = [_axis_label(picture, i) for i in along]
    if "t" in picture.labels:
        ratio = 0.75
    elif not 1 / _MOST_OBLONG <= ratio <= _MOST_OBLONG:
        thin, aspect = (1, 0.4) if ratio < 1 else (0, 2.0)
        names[thin] += f", stretched {max(aspect / ratio, ratio / aspect):,.0f}×"
        ratio = aspect
    axes.set(xlabel=names[0], ylabel=names[1], box_aspect=ratio)
    figure.set_figheight(min(1.7 + 3.3 * ratio, HEIGHT))
    label_in_full(axes.xaxis, *axes.get_xlim(), room=36 if ratio < 0.6 else int(26 / max(ratio, 1)))
    label_in_full(axes.yaxis, *axes.get_ylim())
    return figure, axes, shown


def _in_space(picture: Picture, values: np.ndarray, options: dict, from_behind: bool) -> tuple[Figure, Axes, Any]:
    axes: Any
    figure, axes = new_axes(projection="3d")
    points, names = picture.points, [_axis_label(picture, i) for i in range(3)]
    figure.set_layout_engine("constrained")
    if from_behind:
        axes.view_init(elev=-30, azim=120)
    shown = axes.scatter(*points.T, c=values, depthshade=False, **_markers(len(values)), **options)
    extent = np.ptp(points, axis=0)
    sides = np.maximum(extent / extent.max(), 1 / _MOST_OBLONG)
    axes.set_box_aspect(sides, zoom=0.85)
    for name, axis, x, side in zip(names, (axes.xaxis, axes.yaxis, axes.zaxis), points.T, sides, strict=True):
        axis.set_label_text(f"{name}, stretched" if side > 1.001 * np.ptp(x) / extent.max() else name)
        label_in_full(axis, x.min(), x.max(), room=int(16 * side))
    return figure, axes, shown


def _axis_label(picture: Picture, axis: int) -> str:
    return unit_label(picture.labels[axis], picture.units.of(picture.labels[axis]))


def _markers(count: int) -> dict[str, Any]:
    if count <= _FEW:
        return {"s": float(np.clip(6000 / count, 25, 80)), "edgecolors": "black", "linewidths": 0.5}
    return {"s": float(np.clip(150_000 / count, 3, 20)), "linewidths": 0, "rasterized": True}


def _titled(title: str, picture: Picture, along: list[int]) -> str:
    place = [axis[0] for axis in picture.axes] if picture.axes else picture.points[0]
    fixed = [f"{_axis_label(picture, i)} = {x:.{_digits(picture, x)}g}" for i, x in enumerate(place) if i not in along]
    title = f"{title} {literal(picture.note, 40)}".strip()
    return f"{title} at {', '.join(fixed)}" if fixed else title


def _digits(picture: Picture, x: float) -> int:
    extent = max(np.ptp(axis) for axis in picture.axes or picture.points.T)
    return 4 + int(np.log10(max(abs(x) / extent, 1))) if extent else 10
