"""`reproduce`: the paper's figures and table."""

from argparse import ArgumentParser, Namespace

from bregman_hpc.cli import flags
from bregman_hpc.cli.command import SolvingCommand
from bregman_hpc.cli.paper_run import complete_paper
from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.studies.paper import Reproduction


def _add_flags(parser: ArgumentParser) -> None:
    flags.add_out(parser)
    parser.add_argument("--quick", action="store_true", help="use coarse meshes")
    flags.add_time_limit(parser)


def _reproduce(options: Namespace, ranks: Ranks) -> int:
    return complete_paper(ranks, ranks.on_root(Reproduction(options.out, options.quick).register))


COMMAND = SolvingCommand(
    purpose="redo the paper's figures and table",
    example="--quick --out runs/paper",
    add_flags=_add_flags,
    execute=_reproduce,
)
