"""Runs each page's `sh` and `python` blocks in an empty folder. Blocks marked `text` are slow or need a cluster."""

import re
import sys

import pytest
from support import ROOT, execute, summary

from bregman_hpc.inputs.spec.schema import check_problem
from bregman_hpc.inputs.text import read_toml

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "(?:sh|python)")], ids=lambda p: p.stem)
def test_commands_and_snippets(page, tmp_path):
    execute("bash", "-euc", "\n".join(blocks(page, "sh")), cwd=tmp_path)
    if snippets := blocks(page, "python"):
        (tmp_path / "page.py").write_text("\n".join(snippets))
        execute(sys.executable, "page.py", ranks=2 if page.stem == "python" else 0, cwd=tmp_path)
    if page.stem == "tutorial":
        result = summary(tmp_path / "runs/plate")
        assert result["reason"] == "balance"
        assert result["error"] < 13  # the zero control's is 42


def test_the_problem_files_in_the_docs_are_valid(tmp_path):
    found = blocks(ROOT / "docs/problem-files.md", "toml")
    assert found
    for text in found:
        (tmp_path / "p.toml").write_text(text)
        assert check_problem({"mesh": {}, "target": {"value": 0}} | read_toml(tmp_path / "p.toml"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
