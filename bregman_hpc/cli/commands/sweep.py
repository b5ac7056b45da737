"""`sweep`: a run for each combination of some settings."""

from argparse import ArgumentParser, Namespace

from bregman_hpc.cli import flags
from bregman_hpc.cli.command import SolvingCommand
from bregman_hpc.cli.problem_flags import add_problem, asked_study
from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.cli.study_run import start_study
from bregman_hpc.runs.sources import source_of
from bregman_hpc.studies.sweep import Sweep


def _add_flags(parser: ArgumentParser) -> None:
    add_problem(parser, Sweep.listed)
    flags.add_pacing(parser)
    flags.add_tasks(parser)


def _sweep(options: Namespace, ranks: Ranks) -> int:
    source = source_of(options.problem)
    return start_study(options, ranks, source, ranks.on_root(lambda: asked_study(options, source, Sweep)))


COMMAND = SolvingCommand(
    purpose="solve for lists of settings",
    example="example3 --delta 2^0..2^-4 --tau 1,10 --out runs/sweep",
    add_flags=_add_flags,
    execute=_sweep,
)
