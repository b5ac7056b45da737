"""`intervals`: the least and the largest value of each integral that the data and the bounds allow."""

import shlex
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack, closing

from bregman_hpc.cli import flags
from bregman_hpc.cli.command import SolvingCommand
from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.cli.scripts import add_script, checked_problem, named_source
from bregman_hpc.errors import BregmanError, InputError
from bregman_hpc.inputs.spec import checks
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.runs.finished import finished_summary, require_noise_level, require_single_run
from bregman_hpc.runs.folder import RunFolder
from bregman_hpc.runs.interrupts import INTERRUPTED
from bregman_hpc.runs.intervals_folder import (
    IntervalsFolder,
    Record,
    caveats,
    is_whole,
    meaning_text,
    no_fit_text,
    table_lines,
)
from bregman_hpc.runs.lock import Lock
from bregman_hpc.studies.tables import aligned


def _add_flags(parser: ArgumentParser) -> None:
    flags.add_folder(parser)
    purpose = "the probability with which the intervals hold the truth (default 0.95)"
    parser.add_argument("--level", type=flags.checked(_level), default=0.95, metavar="P", help=purpose)
    flags.add_time_limit(parser)
    add_script(parser)


def _level(text: str) -> float:
    if not 0 < (level := checks.number()(text)) < 1:
        raise InputError(f"must lie between 0 and 1, such as 0.95 for 95%, not {text!r}.")
    return level


def _intervals(options: Namespace, ranks: Ranks) -> int:
    folder, source = IntervalsFolder(RunFolder(options.folder)), named_source(options)
    with ExitStack() as held:

        def begin() -> Spec | None:
            require_single_run(folder.run, "intervals")
            held.enter_context(closing(Lock(options.folder)))
            require_noise_level(folder.run, "intervals")
            record = folder.record()
            if record and record["level"] == options.level and is_whole(record):
                folder.store(record)
                _show(ranks, folder, record)
                return None
            return folder.run.plan().spec

        if not (spec := ranks.on_root(begin)):
            return 0
        problem = checked_problem(ranks, source, spec)
        from bregman_hpc.runs.intervals import Intervals

        search = Intervals(folder, problem, options.level, ranks.console)
        if reason := search.find(ranks.interrupts):
            words = f"{shlex.quote(str(options.folder))} --level {options.level}{source.flags}"
            ranks.console.say(f"Interrupted ({reason}). Go on with: bregman-hpc intervals {words}")
            ranks.comm.Barrier()  # the launcher ends every rank as soon as one has left with this status
            return INTERRUPTED
        if not is_whole(search.record):
            raise BregmanError(no_fit_text(search.record))
        ranks.on_root(lambda: _show(ranks, folder, search.record))
    return 0


def _show(ranks: Ranks, folder: IntervalsFolder, record: Record) -> None:
    console, summary = ranks.console, finished_summary(folder.run)
    console.say(f"\n{aligned(table_lines(record, summary))}\n\n{meaning_text(record)}")
    for text, is_warning in caveats(record, summary):
        console.say(f"Warning: {text}" if is_warning else text)
    for doubt in summary.get("doubts", []):
        console.warn(f"Doubt of the run: {doubt}")
    console.say(f"The table is in {folder.table_file}")


COMMAND = SolvingCommand(
    purpose="find an interval for each integral of a finished run's control, bias included",
    example="runs/plate --level 0.95",
    add_flags=_add_flags,
    execute=_intervals,
)
