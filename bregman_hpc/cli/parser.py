"""The parser of the command line, made from the table of commands."""

import argparse
import re
from typing import Any, NoReturn

import bregman_hpc
from bregman_hpc.cli.commands import COMMANDS
from bregman_hpc.errors import InputError


class _Parser(argparse.ArgumentParser):
    """Raises, so that only one rank speaks. Abbreviated flags would break when a flag is added."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        # -1e-3 is a bad value, and no flag. argparse has no public way to say so.
        self._negative_number_matcher = re.compile(r"-(\d|\.\d|inf|nan)")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.removeprefix('argument ').rstrip('.')}. See: {self.prog} --help")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bregman-hpc",
        description="Iterative Bregman regularisation for box-constrained elliptic control and inverse problems.",
        epilog="example:\n  mpiexec -n 2 bregman-hpc run example4 --delta 0.1 --out runs/ex4\n\n"
        "exit status: 0 finished, 1 failed, 2 bad input, 75 interrupted (resume goes on)",
    )
    parser.add_argument("--version", action="version", version=f"bregman-hpc {bregman_hpc.__version__}")
    parsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        epilog = f"example:\n  bregman-hpc {name} {command.example}".rstrip()
        command.add_flags(parsers.add_parser(name, help=command.purpose, description=command.purpose, epilog=epilog))
    return parser
