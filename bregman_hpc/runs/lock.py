"""One job to a folder.

The kernel's lock ends with its process, so a dead job blocks no one. Some cluster file systems have no locks, or
only locks within a node. So the holder also names its host in the file, and touches the file every few seconds.
"""

import fcntl
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

from bregman_hpc.errors import InputError
from bregman_hpc.runs.files import writing

NAME = ".lock"
HEARTBEAT = 4.0
_MISSED_BEATS = 5


class Busy(InputError):
    """Another job holds the folder."""


class Lock:
    def __init__(self, folder: Path, patience: float = 1.0) -> None:
        """Waits `patience` seconds for a holder that is about to leave."""
        self._path, deadline = folder / NAME, time.monotonic() + patience
        with writing(folder):
            self._file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        while (taken := self._is_taken()) and time.monotonic() < deadline:
            time.sleep(0.05)
        if taken:
            holder = _owner(self._path)
            os.close(self._file)
            raise Busy(
                f"{folder} is in use by another job ({holder or 'starting'}). Wait for it, or use another folder."
            )
        with suppress(OSError):  # on a full disk the kernel's lock still serves
            os.ftruncate(self._file, 0)
            os.pwrite(self._file, f"{socket.gethostname()} process {os.getpid()}".encode(), 0)
        self._released = threading.Event()
        threading.Thread(target=self._beat, daemon=True).start()

    def close(self) -> None:
        self._released.set()
        with suppress(OSError):
            os.ftruncate(self._file, 0)
        os.close(self._file)

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(self._path)

    def _is_taken(self) -> bool:
        free = _try_lock(self._file, fcntl.LOCK_EX)
        if free is False or not _may_be_held_elsewhere(self._path, trust_kernel=bool(free)):
            return free is False
        last = _last_beat(self._path)
        for _ in range(4 * _MISSED_BEATS):
            time.sleep(HEARTBEAT / 4)
            if _last_beat(self._path) != last:
                return bool(_owner(self._path))
        return False


def is_held(folder: Path) -> bool:
    """Answers at once, so it takes a recent heartbeat from another host for a live job."""
    try:
        with (folder / NAME).open("rb") as file:
            free = _try_lock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False
    return free is False or _may_be_held_elsewhere(folder / NAME, trust_kernel=bool(free))


def _try_lock(file: int, kind: int) -> bool | None:
    """None if the file system has no locks."""
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _may_be_held_elsewhere(path: Path, trust_kernel: bool) -> bool:
    host = _owner(path).partition(" ")[0]
    if not host or (trust_kernel and host == socket.gethostname()):
        return False
    return time.time() - _last_beat(path) < 3 * _MISSED_BEATS * HEARTBEAT  # the hosts' clocks may differ a little


def _owner(path: Path) -> str:
    return path.read_text(errors="replace")


def _last_beat(path: Path) -> float:
    with path.open("rb") as file:  # opening makes NFS fetch the time anew
        return os.fstat(file.fileno()).st_mtime
