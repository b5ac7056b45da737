"""What the data decided: the smoothness, the fitted constants and the suspect sensors."""

from collections.abc import Iterator, Mapping
from typing import Any

from bregman_hpc.report import markup
from bregman_hpc.report.panels import Section
from bregman_hpc.runs.console import choices


def of_choices(summary: Mapping[str, Any]) -> Iterator[Section]:
    rows = choices(summary)
    for key, what in (("time", "error of the time steps"), ("mesh", "error of the mesh")):
        if key in summary.get("discretisation", {}):
            rows.append((what, f"about {summary['discretisation'][key]:.2g} times the noise"))
    if rows:
        yield Section("Choices and checks", markup.facts(rows))
