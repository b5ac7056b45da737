"""What a run tells the user while it goes."""

import os
import sys
import time
from collections import deque
from typing import TextIO

from bregman_hpc.runs.durations import clock
from bregman_hpc.runs.history import Row


class Console:
    """A line that is redrawn on a terminal, and plain lines elsewhere. Only a console that `speaks` prints."""

    def __init__(self, speaks: bool, label: str = "") -> None:
        self.speaks, self._label = speaks, label
        self._redraw = speaks and not label and _on_terminal()
        self._open_line = False
        self._recent: deque[float] = deque(maxlen=20)
        self._shown = -float("inf")

    def say(self, text: str) -> None:
        self._print(self._label + text, sys.stdout)

    def warn(self, text: str) -> None:
        self._print(self._label + text, sys.stderr)

    def progress(self, row: Row, last: int, certain: bool) -> None:
        """`certain` says that the run will go to its last step."""
        self._recent.append(row["seconds"])
        now = time.monotonic()
        if not self.speaks or (now - self._shown < (0.2 if self._redraw else 10) and row["k"] < last):
            return
        self._shown, bound = now, "" if certain else "at most "
        left = clock((last - row["k"]) * sorted(self._recent)[len(self._recent) // 2])
        error = "" if row["error"] is None else f"  error {row['error']:.6g}"
        line = f"step {row['k']} of {bound}{last}  misfit {row['misfit']:.6g}{error}  {bound}{left} left"
        if self._redraw:
            print(f"\r{line}\033[K", end="", flush=True)
            self._open_line = True
        else:
            self.say(line)

    def close(self) -> None:
        if self._open_line:
            self._open_line = False
            print(flush=True)

    def _print(self, text: str, stream: TextIO) -> None:
        if self.speaks:
            try:
                self.close()
                print(text, file=stream, flush=True)
            except OSError:  # a closed pipe or a full log must not end the run
                self.speaks = False


def _on_terminal() -> bool:
    if not sys.stdout.isatty():
        return False
    if "OMPI_COMM_WORLD_RANK" not in os.environ:
        return True
    try:  # Open MPI gives every rank a terminal of its own, wherever mpiexec's output goes
        return os.readlink(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False
