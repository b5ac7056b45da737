"""`check`: read everything, solve nothing, and say what was understood."""

import signal
from argparse import ArgumentParser, Namespace
from pathlib import Path

from bregman_hpc.cli.command import SolvingCommand
from bregman_hpc.cli.problem_flags import add_name, add_setting, named_spec
from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.runs.sources import Source, source_of

_KEYS = ("mesh.cells", "mesh.refine")


def _add_flags(parser: ArgumentParser) -> None:
    add_name(parser)
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="draw the parts, the data and what sensors can see in DIR/check.html"
    )
    for key in _KEYS:
        add_setting(parser, key)


def _check(options: Namespace, ranks: Ranks) -> int:
    source = source_of(options.problem)
    spec = ranks.on_root(lambda: _prepared(options, source))
    ranks.start_firedrake()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # there is nothing to save
    signal.signal(signal.SIGINT, signal.default_int_handler)
    from bregman_hpc.survey.survey import survey, survey_python

    if source.is_python:
        findings = survey_python(source, spec, ranks.comm, ranks.console, bool(options.out))
    else:
        findings = survey(spec, ranks.comm, ranks.console, bool(options.out))
    ranks.console.say(findings.text())
    if options.out:

        def draw() -> Path:
            from bregman_hpc.report.checking import write_check

            return write_check(findings, options.out)

        drawn = "The parts, the data and what the sensors can see" if findings.sight else "The parts and the data"
        ranks.console.say(f"{drawn} are drawn in {ranks.on_root(draw)}")
    if findings.fault:
        raise InputError(findings.fault)
    ranks.console.say(f"{spec.name} is ready to run.")
    return 0


def _prepared(options: Namespace, source: Source) -> Spec:
    meshing = {key: given[0] for key in _KEYS if (given := getattr(options, key))}
    spec = named_spec(options, source).override(meshing)
    if options.out:
        try:
            options.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--out: cannot write to {options.out}: {error.strerror}.") from None
    return spec


COMMAND = SolvingCommand(
    purpose="read a problem and its files, and say what was understood",
    example="plate.toml --out checks/plate",
    add_flags=_add_flags,
    execute=_check,
)
