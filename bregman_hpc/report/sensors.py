"""Readings over time, and the readings that are fitted worst."""

import numpy as np
from matplotlib.figure import Figure

from bregman_hpc.errors import point_text
from bregman_hpc.report import maps, markup
from bregman_hpc.report.panels import HEIGHT, Panel, label_both_in_full, literal, new_axes, unit_label
from bregman_hpc.runs.pictures import Picture

_MOST_CURVES, _WORST = 6, 3
SIGHT = (
    "For a broad hot spot at each place, this is the share of it that the sensors would recover without help from the "
    "bounds. Near 1 it would be found, and near 0 it would be missed or misplaced."
)


def are_timed(readings: Picture) -> bool:
    return "t" in readings.values and np.ptp(readings.values["t"]) > 0


def worst(readings: Picture) -> str:
    """A sentence on the residuals, as HTML. They count in units of σ where that is known."""
    values = readings.values
    if "residual" not in values:
        return ""
    scaled, unit = (
        values["residual"] / values.get("sigma", 1.0),
        " σ" if "sigma" in values else f" {readings.units['state']}".rstrip(),
    )
    largest = []
    for row in np.argsort(-np.abs(scaled))[:_WORST]:
        time = f", t = {values['t'][row]:g}" if are_timed(readings) else ""
        largest.append(f"{scaled[row]:.3g}{unit} at {_name(readings, row)}{time}")
    return markup.paragraph(
        f"Over the {len(scaled):,} readings shown, the residual's root mean square is "
        f"{np.sqrt(np.mean(scaled**2)):.3g}{unit}. The largest: {'; '.join(largest)}."
    )


def over_time(readings: Picture, outline: Picture | None) -> list[Panel]:
    values = readings.values
    places, sensor = np.unique(readings.points, axis=0, return_inverse=True)
    order = np.lexsort([values["t"], sensor.ravel()])
    rows = np.split(order, np.flatnonzero(np.diff(sensor.ravel()[order])) + 1)
    coloured = sorted(rows, key=lambda own: -np.ptp(values["value"][own]))[:_MOST_CURVES]
    panels = [_curves(readings, coloured, len(rows), "fitted", "readings (dots) and fit (lines)")]
    if "residual" in values:
        panels.append(_curves(readings, coloured, len(rows), "residual", "residual: fit − data"))
        size, title = np.array([np.sqrt(np.mean(values["residual"][own] ** 2)) for own in rows]), "rms residual"
        style = maps.Style("Reds", (0, size.max()), whole_mesh=True, unit=readings.units["state"])
        picture = Picture({}, points=places, units=readings.units)
        panels.append(Panel("sensors", maps.drawn(picture, size, title, style, outline), title))
    return panels


def sight(picture: Picture, shares: np.ndarray, title: str, sensors: np.ndarray, outline: Picture | None) -> Figure:
    """On a map of a flat mesh, the sensors are marked."""
    figure = maps.drawn(
        picture, shares, title, maps.Style("cividis", (0, 1), whole_mesh=picture.labels == "xyz"), outline
    )
    if picture.labels == "xyz" and sensors.shape[1] == 2 and outline and outline.points.size:
        places = np.unique(sensors, axis=0)
        size = float(np.clip(40 / np.sqrt(len(places)), 1.5, 5))
        figure.axes[0].plot(
            *places.T, "o", color="#d62728", markeredgecolor="white", markeredgewidth=0.4, markersize=size, zorder=4
        )
    return figure


def _curves(readings: Picture, coloured: list[np.ndarray], count: int, name: str, title: str) -> Panel:
    """The sensors that change most have a colour and a name. The others are grey."""
    values, (figure, axes) = readings.values, new_axes(1.1 * HEIGHT)
    t, dots = values["t"], values["residual" if name == "residual" else "value"]
    axes.plot(t, dots, ".", color="#cccccc", markersize=3, rasterized=True)
    handles = []
    for i, own in enumerate(coloured):
        handles += axes.plot(t[own], dots[own], ".", color=f"C{i}", markersize=4, rasterized=True)
        if name in values:
            axes.plot(t[own], values[name][own], color=f"C{i}", linewidth=0.5 if name == "residual" else 1.3)
    axes.set(xlabel=unit_label("t", readings.units["time"]), ylabel=unit_label("", readings.units["state"]).strip())
    axes.set_title(title, fontsize="medium")
    axes.grid(alpha=0.25)
    label_both_in_full(axes)
    labels = [" " + literal(_name(readings, own[0])) for own in coloured]
    columns = 3 if max(map(len, labels)) < 12 else 2
    heading = f"the {len(coloured)} of {count} sensors that change most" if count > len(coloured) else None
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        title=heading,
        markerscale=3,
        handletextpad=0,
    )
    return Panel(name, figure, title)


def _name(readings: Picture, row: int) -> str:
    """A sensor without a name goes by its place, to a thousandth of the sensors' extent."""
    if "name" in readings.values:
        return str(readings.values["name"][row])
    place, extent = readings.points[row], np.ptp(readings.points, axis=0).max()
    return point_text(place.round(3 - int(np.floor(np.log10(extent)))) if extent else place)
