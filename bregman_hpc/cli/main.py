"""The entry point: picks the command, and turns errors into a message and an exit status."""

import os
import signal
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from bregman_hpc.cli.environment import limit_threads
from bregman_hpc.cli.launch import end_with
from bregman_hpc.errors import BregmanError, InputError, ScriptError
from bregman_hpc.runs.interrupts import INTERRUPTED, Interrupts


def main(arguments: Sequence[str] | None = None) -> int:
    limit_threads()
    try:
        return _dispatch(sys.argv[1:] if arguments is None else arguments)
    except BregmanError as error:
        return end_with(f"bregman-hpc: {error}", 2 if isinstance(error, InputError) else 1, on_every_rank=True)
    except ScriptError as error:
        return end_with(f"bregman-hpc: {error}", 2, on_every_rank=False)
    except KeyboardInterrupt:
        return end_with("bregman-hpc: Stopped at once. Any earlier checkpoint holds.", INTERRUPTED, on_every_rank=False)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return end_with(f"bregman-hpc: {error}", 1, on_every_rank=False)
    except Exception:
        return end_with(f"{traceback.format_exc()}bregman-hpc: Failed unexpectedly.", 1, on_every_rank=False)


def _dispatch(arguments: Sequence[str]) -> int:
    interrupts = Interrupts()
    with _signals_held():  # these imports are slow, and only the command knows what a signal means
        from bregman_hpc.cli.command import SolvingCommand
        from bregman_hpc.cli.commands import COMMANDS
        from bregman_hpc.cli.parser import make_parser
        from bregman_hpc.cli.ranks import Ranks

        options = make_parser().parse_args(arguments)
        command = COMMANDS[options.command]
        if isinstance(command, SolvingCommand):
            interrupts.listen()
    if not isinstance(command, SolvingCommand):
        return command.execute(options)
    interrupts.limit(getattr(options, "time_limit", None))
    return command.execute(options, Ranks(interrupts))


@contextmanager
def _signals_held() -> Iterator[None]:
    """A signal that comes inside the block is delivered at its end."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT))
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
