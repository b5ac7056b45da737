"""Reasons to leave at the next step boundary: a signal, a stop file or the clock."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# A batch script cannot count on its launcher to pass a signal on, so it can create the file that this names.
STOP_FILE = "BREGMAN_HPC_STOP_FILE"
# The end of the job, in seconds since 1970.
DEADLINE = "BREGMAN_HPC_DEADLINE"
# The exit status that says: resume goes on from here.
INTERRUPTED = 75
REASONS = (None, "time-limit", "signal")
_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class Interrupts:
    """This process's view. Ranks must agree on `level` before they act on it."""

    def __init__(self) -> None:
        self._deadline = time.monotonic() + 0.98 * (float(os.environ.get(DEADLINE, math.inf)) - time.time())
        self._signalled: float | None = None
        self._next_look = 0.0

    def limit(self, seconds: float | None, since_start: bool = True) -> None:
        """Leave before this long has passed since the process started, or else from now on."""
        start = time.monotonic() - (_age() if since_start else 0.0)
        self._deadline = min(self._deadline, start + 0.98 * (seconds or math.inf))

    def listen(self) -> None:
        for number in _SIGNALS:
            signal.signal(number, self._note)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)  # some launchers pass their own mask on

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Listen within the block alone. Python lets only its main thread do so."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        handlers, mask = list(map(signal.getsignal, _SIGNALS)), signal.pthread_sigmask(signal.SIG_BLOCK, ())
        self.listen()
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            for number, handler in zip(_SIGNALS, handlers, strict=True):
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def level(self, reserve: float = 0.0, look: bool = True) -> int:
        """An index into REASONS. `reserve` is the time that going on and then leaving would take."""
        now = time.monotonic()
        if look and now >= self._next_look and STOP_FILE in os.environ:
            self._next_look = now + 0.5
            if os.path.exists(os.environ[STOP_FILE]):
                self._signalled = self._signalled or now
        if self._signalled is None and now + reserve >= self._deadline:
            self._deadline = -math.inf
        return 2 if self._signalled else int(self._deadline == -math.inf)

    def _note(self, number: int, frame: FrameType | None) -> None:
        now = time.monotonic()
        if number == signal.SIGINT and self._signalled and now - self._signalled > 2:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait
        self._signalled = self._signalled or now


def _age() -> float:
    """The seconds since this process started."""
    try:
        with open("/proc/self/stat") as stat:
            ticks = int(stat.read().rpartition(")")[2].split()[19])
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    except (OSError, AttributeError):
        return 0.0
    return age if 0 <= age < 60 else 0.0  # a shell that ends in exec passes its own age on
