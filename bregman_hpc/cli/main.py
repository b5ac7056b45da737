"""The entry point: picks the command, and turns errors into a message and an exit status."""

import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module

from bregman_hpc.cli.environment import limit_threads
from bregman_hpc.cli.launch import end_with, require_own_launcher, start_mpi
from bregman_hpc.errors import BregmanError, InputError
from bregman_hpc.runs.interrupts import INTERRUPTED, Interrupts

_SOLVING = ("run", "resume", "sweep", "refine", "reproduce")


def main(arguments: Sequence[str] | None = None) -> int:
    limit_threads()
    try:
        return _dispatch(sys.argv[1:] if arguments is None else arguments)
    except BregmanError as error:
        return end_with(f"bregman-hpc: {error}", 2 if isinstance(error, InputError) else 1, on_every_rank=True)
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
    if arguments and arguments[0] in _SOLVING:
        interrupts.listen()  # before any slow import
    options = import_module("bregman_hpc.cli.arguments").make_parser().parse_args(arguments)
    if options.command not in _SOLVING:
        module = "doctor" if options.command == "doctor" else "light"
        return int(getattr(import_module(f"bregman_hpc.cli.{module}"), options.command)(options))
    interrupts.limit(options.time_limit)
    comm = start_mpi()
    require_own_launcher(comm)
    return int(getattr(import_module("bregman_hpc.cli.solving").Commands(options, comm, interrupts), options.command)())
