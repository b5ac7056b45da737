"""`run`: one problem, into one folder."""

from argparse import ArgumentParser, Namespace

from bregman_hpc.cli import flags
from bregman_hpc.cli.command import SolvingCommand
from bregman_hpc.cli.problem_flags import add_problem
from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.cli.single_run import start_run
from bregman_hpc.runs.sources import source_of


def _add_flags(parser: ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument("--resume", action="store_true", help="go on if the folder holds this same run")
    flags.add_pacing(parser)


def _run(options: Namespace, ranks: Ranks) -> int:
    return start_run(options, ranks, source_of(options.problem))


COMMAND = SolvingCommand(
    purpose="solve one problem",
    example="example4 --cells 128 --delta 0.1 --out runs/ex4",
    add_flags=_add_flags,
    execute=_run,
)
