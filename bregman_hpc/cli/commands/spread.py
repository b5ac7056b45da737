"""`spread`: how far the noise moves a finished run's control."""

import shlex
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack, closing

from bregman_hpc.cli import flags
from bregman_hpc.cli.command import SolvingCommand
from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.cli.scripts import add_script, checked_problem, named_source
from bregman_hpc.inputs.spec import checks
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.runs.finished import require_noise_level, require_single_run
from bregman_hpc.runs.folder import RunFolder
from bregman_hpc.runs.interrupts import INTERRUPTED
from bregman_hpc.runs.lock import Lock
from bregman_hpc.runs.sources import Source
from bregman_hpc.runs.spread_folder import CAVEAT, SpreadFolder


def _add_flags(parser: ArgumentParser) -> None:
    flags.add_folder(parser)
    purpose = "the number of samples in all; each costs about as much as the run"
    parser.add_argument("--samples", type=flags.checked(checks.integer(2)), required=True, metavar="N", help=purpose)
    flags.add_time_limit(parser)
    add_script(parser)


def _spread(options: Namespace, ranks: Ranks) -> int:
    folder, source = SpreadFolder(RunFolder(options.folder)), named_source(options)
    with ExitStack() as held:

        def begin() -> Spec | None:
            require_single_run(folder.run, "spread")
            held.enter_context(closing(Lock(options.folder)))
            if (record := folder.record()) and record["samples"] >= options.samples:
                ranks.console.say(f"There is nothing to do. {folder.text(record)}\n{CAVEAT}")
                return None
            folder.alphas()
            require_noise_level(folder.run, "spread")
            return folder.run.plan().spec

        spec = ranks.on_root(begin)
        return _sample(ranks, folder, source, spec, options.samples) if spec else 0


def _sample(ranks: Ranks, folder: SpreadFolder, source: Source, spec: Spec, wanted: int) -> int:
    console, path = ranks.console, shlex.quote(str(folder.run.path))
    problem = checked_problem(ranks, source, spec)
    from bregman_hpc.runs.spread import Spread

    with console.listening():
        spread = Spread(folder, spec, problem, console)
    if reason := spread.sample(wanted, ranks.interrupts):
        console.say(f"Interrupted ({reason}) with {spread.count} of {wanted} samples stored.")
        console.say(f"Go on with: bregman-hpc spread {path} --samples {wanted}{source.flags}")
        ranks.comm.Barrier()  # the launcher ends every rank as soon as one has left with this status
        return INTERRUPTED
    record = spread.write()
    console.say(f"{ranks.on_root(lambda: folder.text(record))}\n{CAVEAT}")
    console.say(f"Open {ranks.on_root(folder.written_fields)} in ParaView, or run: bregman-hpc report {path}")
    return 0


COMMAND = SolvingCommand(
    purpose="find how far the noise moves a finished run's control, without the bias",
    example="runs/ex4 --samples 30",
    add_flags=_add_flags,
    execute=_spread,
)
