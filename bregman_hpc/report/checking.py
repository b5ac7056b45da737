"""check.html: the parts and the data, as they were understood."""

from dataclasses import replace
from itertools import cycle
from pathlib import Path

from bregman_hpc.report import maps, markup, sensors
from bregman_hpc.report.page import write_page
from bregman_hpc.report.panels import Panel, Section
from bregman_hpc.survey.findings import Drawing, Findings

_COLOURS = "#4e79a7 #f28e2b #59a14f #e15759 #b07aa1 #edc948 #76b7b2 #9c755f #ff9da7 #bab0ac #17365d #7a0c2e".split()
_ADVICE = (
    "Compare these with what you measured: a flipped image or swapped axes show here. "
    "In 2D, the black line is the mesh's boundary."
)


def write_check(findings: Findings, folder: Path) -> Path:
    verdict = markup.paragraph(findings.fault or "The problem is ready to run.", warning=bool(findings.fault))
    sections = [Section("", verdict)]
    if panels := _panels(findings.data, findings):
        sections.append(Section("The data", "".join(map(markup.paragraph, [_ADVICE, *findings.notes])), panels))
    sections.append(Section("The parts", "", _panels(findings.parts, findings)))
    if sight := findings.sight:
        panels = []
        for caption, picture, *_ in sight.drawings:
            picture = replace(picture, units=findings.units)
            panels.append(
                Panel("", sensors.sight(picture, picture.values["value"], "", sight.points, findings.outline), caption)
            )
        sections.append(
            Section("What the sensors can see", markup.paragraph(f"{sensors.SIGHT} {sight.assumed}"), panels)
        )
    sections += [Section(title, markup.facts(rows)) for title, rows in findings.tables]
    return write_page(folder / "check.html", f"Check of {findings.name}", sections, figures=None)


def _panels(drawings: list[Drawing], findings: Findings) -> list[Panel]:
    panels, outline = [], findings.outline
    for caption, picture, names, unit in drawings:
        picture = replace(picture, units=findings.units)
        if picture.values["value"].size:
            legend = list(zip(cycle(_COLOURS), names))
            style = maps.Style(kinds=[(colour, "") for colour, _ in legend], whole_mesh=True, unit=unit)
            panels.append(Panel("", maps.drawn(picture, picture.values["value"], "", style, outline), caption, legend))
            if maps.hides_its_back(picture):
                figure = maps.drawn(picture, picture.values["value"], "", replace(style, from_behind=True), outline)
                panels.append(Panel("", figure, f"{caption}, from behind and below", legend))
    return panels
