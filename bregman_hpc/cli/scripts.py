"""Problems from Python on the command line. A script is run only where the command line names it."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.runs.sources import FromFiles, FromScript, Source

if TYPE_CHECKING:
    from bregman_hpc.api.problem import Problem


def add_script(parser: ArgumentParser) -> None:
    purpose = "the script that builds the folder's problem, if that came from Python"
    parser.add_argument("--script", type=Path, metavar="FILE.py", help=purpose)


def named_source(options: Namespace) -> Source:
    """For a command that takes a folder and --script."""
    return FromScript(options.script) if options.script else FromFiles()


def examined(ranks: Ranks, source: Source, spec: Spec) -> Spec:
    """The settings, with what the problem itself tells. Only a problem from Python is built for that."""
    source.require_serves(spec)
    if not source.is_python:
        return spec
    ranks.start_firedrake()
    with ranks.console.listening():
        return source.examined(spec, ranks.comm)


def checked_problem(ranks: Ranks, source: Source, spec: Spec) -> "Problem":
    """The problem of a folder's settings, without synthetic noise. A script that builds another one is refused."""
    source.require_serves(spec)
    ranks.start_firedrake()
    with ranks.console.listening():
        return source.problem(spec, ranks.comm)
