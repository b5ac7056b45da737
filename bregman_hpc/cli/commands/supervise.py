"""`supervise`: what a job script runs around its launcher."""

from argparse import REMAINDER, ArgumentParser, Namespace

from bregman_hpc.cli.command import LightCommand
from bregman_hpc.cluster.supervisor import supervise
from bregman_hpc.errors import InputError


def _add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("words", nargs=REMAINDER, metavar="COMMAND", help="a launcher and its arguments")


def _supervise(options: Namespace) -> int:
    if not options.words:
        raise InputError("supervise needs a command to run.")
    return supervise(options.words)


COMMAND = LightCommand(
    purpose="in a SLURM job: run a command, and requeue as needed",
    example="srun bregman-hpc resume runs/ex4",
    add_flags=_add_flags,
    execute=_supervise,
)
