"""A run's answer: its control, the fit beside the data, and the spread."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from bregman_hpc.report import maps, markup, sensors
from bregman_hpc.report.maps import Style
from bregman_hpc.report.panels import Panel, Section
from bregman_hpc.runs.folder import RunFolder
from bregman_hpc.runs.pictures import Picture, of_field, read_pictures
from bregman_hpc.runs.spread_folder import CAVEAT, SpreadFolder
from bregman_hpc.runs.units import Units

_SETS = (("#3b6fb6", "lower"), ("#f2e6b8", "inactive"), ("#b6403b", "upper"))
_ZERO = ("#bbbbbb", "u = 0")
_SHARES = {"at_lower": "at the lower bound", "at_upper": "at the upper bound", "at_zero": "with u = 0"}


def of_preview(folder: RunFolder, whose: str = "") -> Iterator[Section]:
    if not folder.preview_file.exists():
        return
    k, pictures = read_pictures(folder.preview_file, Units(folder.plan().spec.sections))
    outline = pictures.get("outline")
    yield Section(f"The control{whose}", "", _each("", pictures, lambda picture: _control(picture, k, outline)))
    if panels := _each("fit", pictures, lambda picture: _fit(picture, outline, whole_mesh=False)):
        yield Section(f"The data and the fit{whose}", "", panels)
    if readings := pictures.get("sensors"):
        if sensors.are_timed(readings):
            panels = sensors.over_time(readings, outline)
        else:
            panels = _fit(readings, outline, whole_mesh=True)
        yield Section(f"The readings and the fit{whose}", sensors.worst(readings), panels)
        if panels := _each("sight", pictures, lambda picture: [_sight(picture, readings, outline)]):
            text = f"{sensors.SIGHT} It assumes the noise and the size of source that the readings show."
            yield Section(f"What the sensors{whose} can see", markup.paragraph(text), panels)


def of_spread(run: RunFolder) -> Iterator[Section]:
    folder, title = SpreadFolder(run), "The spread under noise"
    record = folder.record()
    if not record:
        if folder.sums_file.exists():
            text = "The samples are unfinished, or belong to an earlier result. Run bregman-hpc spread again."
            yield Section(title, markup.paragraph(text))
        return
    pictures = read_pictures(folder.preview_file, Units(run.plan().spec.sections))[1]
    panels = _each("", pictures, lambda picture: _spread(picture, pictures.get("outline")))
    yield Section(title, markup.paragraph(folder.text(record)) + markup.paragraph(CAVEAT, warning=True), panels)


def _each(name: str, pictures: Mapping[str, Picture], draw: Callable[[Picture], list[Panel]]) -> list[Panel]:
    """A field has several pictures if it has several times or parts."""
    return [
        panel._replace(name=panel.name + ending, caption=f"{panel.caption} {picture.note}".strip())
        for ending, picture in of_field(name, pictures).items()
        for panel in draw(picture)
    ]


def _spread(picture: Picture, outline: Picture | None) -> list[Panel]:
    mean, deviation = picture.values["mean"], picture.values["deviation"]
    shown = {
        "deviation": ("standard deviation", Style("magma", (0, maps.limits_of(deviation)[1]))),
        "mean": ("mean control", _control_style(mean)),
    }
    for name, words in _SHARES.items():
        if name in picture.values and maps.limits_of(picture.values[name])[1] > 0:
            shown[name] = (f"share {words}", Style("Blues", (0, 1)))
    panels = _panels(picture, shown, outline, "spread-")
    for panel in panels:  # a saved figure travels without the page
        panel.figure.suptitle("Noise alone, without the bias: see bregman-hpc intervals", fontsize="medium")
    return panels


def _sight(picture: Picture, readings: Picture, outline: Picture | None) -> Panel:
    title = "share of a source that is found"
    return Panel("sight", sensors.sight(picture, picture.values["sight"], title, readings.points, outline), title)


def _control(picture: Picture, k: int, outline: Picture | None) -> list[Panel]:
    values = picture.values
    panels = _panels(picture, {"control": (f"control at step {k}", _control_style(values["control"]))}, outline)
    sets, kinds, title = np.rint(values["active"]) + 1, list(_SETS), "active bounds"
    if "zero" in values:
        sets, kinds, title = np.where(values["zero"] > 0.5, 3, sets), [*kinds, _ZERO], "active bounds and u = 0"
    if maps.limits_of(sets) != (1, 1):
        panels.append(Panel("active", maps.drawn(picture, sets, title, Style(kinds=kinds), outline), title))
    return panels


def _control_style(values: np.ndarray) -> Style:
    low, high = maps.limits_of(values)
    return maps.around_zero(values) if min(-low, high) > 0.1 * (high - low) else Style()


def _fit(picture: Picture, outline: Picture | None, whole_mesh: bool) -> list[Panel]:
    """The data and the fit share one scale."""
    values = picture.values
    if "fitted" not in values:
        return _panels(picture, {"value": ("data", Style(whole_mesh=whole_mesh))}, outline)
    residual = {"residual": ("residual: fit − data", maps.around_zero(values["residual"], whole_mesh))}
    if len(maps.spanned(picture)) == 1:
        figure = maps.graph(
            picture,
            {"data": values["value"], "fit": values["fitted"]},
            "data and fit",
            Style(unit=picture.units["state"]),
        )
        return [Panel("fitted", figure, "data and fit"), *_panels(picture, residual, None)]
    style = Style(limits=maps.limits_of(values["value"], values["fitted"]), whole_mesh=whole_mesh)
    return _panels(picture, {"value": ("data", style), "fitted": ("fit", style), **residual}, outline)


def _panels(
    picture: Picture, shown: Mapping[str, tuple[str, Style]], outline: Picture | None, prefix: str = ""
) -> list[Panel]:
    panels = []
    for name, (title, style) in shown.items():
        style = replace(style, unit=picture.units.of(name))
        views = {name: (title, style)}
        if maps.hides_its_back(picture):
            views[f"{name}-behind"] = (f"{title}, from behind", replace(style, from_behind=True))
        for file, (caption, view) in views.items():
            figure = maps.drawn(picture, picture.values[name], caption, view, outline)
            panels.append(Panel(prefix + file, figure, caption))
    return panels
