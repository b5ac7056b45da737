"""`report`: a folder's page and figures."""

from argparse import Namespace

from bregman_hpc.cli import flags
from bregman_hpc.cli.command import LightCommand


def _report(options: Namespace) -> int:
    from bregman_hpc.report.page import write_report

    print(write_report(options.folder))
    return 0


COMMAND = LightCommand(
    purpose="write report.html, its figures, and a study's table",
    example="runs/ex4",
    add_flags=flags.add_folder,
    execute=_report,
)
