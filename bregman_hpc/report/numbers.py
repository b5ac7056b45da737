"""The numbers to quote: a run's integrals, and their intervals."""

from collections.abc import Iterator, Mapping
from typing import Any

from bregman_hpc.report import markup
from bregman_hpc.report.panels import Section
from bregman_hpc.runs.folder import RunFolder
from bregman_hpc.runs.intervals_folder import IntervalsFolder, caveats, is_whole, meaning_text, no_fit_text, table_lines
from bregman_hpc.runs.units import Units, labelled

_TITLE = "Integrals of the control"


def of_integrals(folder: RunFolder, summary: Mapping[str, Any]) -> Iterator[Section]:
    """A folder of an earlier release has none until its intervals have been found."""
    record = IntervalsFolder(folder).record()
    if record and is_whole(record):
        head, *rows = table_lines(record, summary)
        texts = [markup.paragraph(text, warning=is_warning) for text, is_warning in caveats(record, summary)]
        yield Section(_TITLE, markup.table(head, rows) + markup.paragraph(meaning_text(record)) + "".join(texts))
        return
    values = record["values"] if record else summary.get("integrals")
    if not values:
        return
    head = [labelled("integral", Units.of_summary(summary).integral), "value"]
    if record and record["verdict"] in ("none", "not found"):
        text = markup.paragraph(no_fit_text(record), warning=True)
    else:
        text = markup.paragraph("These values have no interval yet. For noisy data, bregman-hpc intervals finds one.")
    yield Section(_TITLE, markup.table(head, [[name, f"{value:.6g}"] for name, value in values.items()]) + text)
