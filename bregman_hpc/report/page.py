"""A page that holds its figures, and the same figures as files."""

import base64
import html
import io
import warnings
from collections.abc import Iterable
from pathlib import Path

import bregman_hpc
from bregman_hpc.report import content
from bregman_hpc.report.panels import Panel, Section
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
body {{ font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 78rem; margin: 2rem auto;
       padding: 0 1rem }}
h2 {{ font-size: 1.15rem; margin-top: 2rem }}
h1 {{ font-size: 1.6rem }}
h1, h2, p, dt, dd, figcaption {{ overflow-wrap: anywhere }}
p {{ max-width: 56rem }}
.warning {{ background: #fff4dc; border-left: 4px solid #d98e04; padding: 0.5rem 0.8rem }}
.panels {{ display: grid; gap: 1rem; grid-template-columns: repeat(auto-fill, minmax(min(100%, 24rem), 1fr)) }}
figure {{ margin: 0; max-width: 32rem }}
figcaption {{ font-size: 0.9rem }}
img {{ display: block; width: 100% }}
.key {{ display: inline-block; width: 0.8em; height: 0.8em; margin-right: 0.4em }}
dl {{ display: grid; grid-template-columns: fit-content(45%) 1fr; gap: 0.2rem 1rem }}
dt {{ color: #555 }}
dd {{ margin: 0 }}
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
        with writing(path / "figures"):
            for stale in path.glob("figures/spread-*"):  # the run may have been extended since
                stale.unlink()
        sections = content.of_run(folder)
    else:
        sections = content.of_study(folder) if isinstance(folder, Study) else content.of_paper(folder)
    return write_page(path / "report.html", path.resolve().name, sections, path / "figures")


def write_page(path: Path, title: str, sections: Iterable[Section], figures: Path | None) -> Path:
    """Each panel is also saved in the folder `figures`, as PNG and PDF."""
    parts = []
    for heading, text, panels in sections:
        if heading:
            parts.append(f"<h2>{html.escape(heading)}</h2>")
        parts.append(text)
        if panels:
            parts += ['<div class="panels">', *(_figure(panel, figures) for panel in panels), "</div>"]
    write_file(path, _PAGE.format(title=html.escape(title), body="\n".join(parts), version=bregman_hpc.__version__))
    return path


def _figure(panel: Panel, folder: Path | None) -> str:
    """A panel that is saved carries its own title. Any other gets its caption from the page."""
    image, caption = _rendered(panel, "png"), html.escape(panel.caption)
    tag = f'<img alt="{caption}" src="data:image/png;base64,{base64.b64encode(image).decode()}">'
    if folder is None:
        keys = (f'<br><span class="key" style="background: {c}"></span>{html.escape(name)}' for c, name in panel.legend)
        return f"<figure><figcaption><strong>{caption}</strong>{''.join(keys)}</figcaption>{tag}</figure>"
    with writing(folder):
        folder.mkdir(exist_ok=True)
    write_file(folder / f"{panel.name}.png", image)
    write_file(folder / f"{panel.name}.pdf", _rendered(panel, "pdf"))
    return f"<figure>{tag}</figure>"


def _rendered(panel: Panel, kind: str) -> bytes:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a sensor's name may be in any script
        panel.figure.savefig(stream, format=kind, dpi=180)
    panel.figure.set_layout_engine(None)  # laying out is the slow part, and once is enough
    return stream.getvalue()
