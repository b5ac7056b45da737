"""`run`: one problem, into one folder."""

from argparse import ArgumentParser, Namespace

from bregman_hpc.cli import flags
from bregman_hpc.cli.command import SolvingCommand
from bregman_hpc.cli.problem_flags import add_problem, asked_plan
from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.cli.single_run import agreed_plan, complete_run
from bregman_hpc.runs.folder import Plan, RunFolder, prepare


def _add_flags(parser: ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument("--resume", action="store_true", help="go on if the folder holds this same run")
    flags.add_pacing(parser)


def _run(options: Namespace, ranks: Ranks) -> int:
    folder, asked = RunFolder(options.out), ranks.on_root(lambda: asked_plan(options))
    accepted = ["run"] if options.resume else []

    def plan() -> Plan:
        prepare(folder.path, accepted)  # again under the lock, since two jobs may start together
        return agreed_plan(folder, asked)

    ranks.on_root(lambda: prepare(folder.path, accepted))
    return complete_run(ranks, folder, plan)


COMMAND = SolvingCommand(
    purpose="solve one problem",
    example="example4 --cells 128 --delta 0.1 --out runs/ex4",
    add_flags=_add_flags,
    execute=_run,
)
