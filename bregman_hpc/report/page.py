"""report.html, which holds its figures, and the same figures as files."""

import base64
import html
import io
from pathlib import Path

from matplotlib.figure import Figure

import bregman_hpc
from bregman_hpc.report import content
from bregman_hpc.runs.files import write_file, writing
from bregman_hpc.runs.folder import RunFolder
from bregman_hpc.studies.folders import open_folder
from bregman_hpc.studies.study import Study

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 66rem; margin: 2rem auto;
       padding: 0 1rem }}
h2 {{ font-size: 1.15rem; margin-top: 2rem }}
img {{ max-width: 100%; max-height: 26rem }}
pre {{ white-space: pre-wrap; overflow-wrap: anywhere; background: #f5f5f5; padding: 1rem; font-size: 0.85rem }}
table {{ border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums }}
th, td {{ text-align: right; padding: 0.1rem 0.6rem; border-bottom: 1px solid #ddd }}
td {{ white-space: nowrap }}
.wide {{ overflow-x: auto }}
footer {{ color: #666; margin-top: 2rem; font-size: 0.85rem }}
</style>
</head>
<body>
<h1>{title}</h1>
{body}
<footer>bregman-hpc {version}</footer>
</body>
</html>
"""


def write_report(path: Path) -> Path:
    folder = open_folder(path)
    if isinstance(folder, RunFolder):
        sections = content.of_run(folder)
    else:
        sections = content.of_study(folder) if isinstance(folder, Study) else content.of_paper(folder)
    parts = []
    for title, body, name in sections:
        heading = html.escape(title)
        shown = body if isinstance(body, str) else f'<img alt="{heading}" src="{_saved(body, path / "figures", name)}">'
        parts.append(f"<h2>{heading}</h2>\n{shown}" if title else shown)
    page = _PAGE.format(title=html.escape(path.resolve().name), body="\n".join(parts), version=bregman_hpc.__version__)
    write_file(path / "report.html", page)
    return path / "report.html"


def _saved(figure: Figure, folder: Path, name: str) -> str:
    """Write a figure as PDF and PNG, and return the PNG as a data URL."""
    with writing(folder):
        folder.mkdir(exist_ok=True)
    for kind in ("pdf", "png"):
        stream = io.BytesIO()
        figure.savefig(stream, format=kind, dpi=130, bbox_inches="tight")
        write_file(folder / f"{name}.{kind}", stream.getvalue())
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
