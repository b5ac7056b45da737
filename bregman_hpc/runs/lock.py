"""One job to a folder.

The kernel's lock ends with its process, so a dead job blocks no one. Some cluster file systems have no locks, or
only locks within a node. So the holder also names itself in the file, has it touched every few seconds, and looks
for its name there before it writes to the folder.
"""

import fcntl
import math
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import suppress
from pathlib import Path

from bregman_hpc.errors import BregmanError, InputError
from bregman_hpc.runs.patience import if_present, patiently

NAME = ".lock"
HEARTBEAT = 4.0
_MISSED_BEATS = 5
# The most by which the clocks of two nodes differ: beyond it, SLURM's credentials count as expired.
_CLOCK_SKEW = 300.0
# A killed process keeps its lock until the kernel has freed its memory and ended its writes.
_DYING_SECONDS = 60.0
_PF_EXITING = 0x4

_held: list["Lock"] = []


class Busy(InputError):
    """Another job holds the folder."""


class Lost(BregmanError):
    """Another job has taken the folder that this one held."""


class Lock:
    def __init__(self, folder: Path, patience: float = 1.0) -> None:
        """Waits `patience` seconds for a holder that is about to leave."""
        self.folder, self._shown = folder.absolute(), folder
        self._path, self._confirmed = self.folder / NAME, -math.inf
        try:
            self._file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise BregmanError(f"Cannot write {folder}: {error.strerror}.") from None
        try:
            patiently(self._path, lambda: self._wait(patience))
            self._name = self._sign()
            self._heart = _start_heart(self._path, self._name)
        except BaseException:
            os.close(self._file)
            raise
        _held.append(self)

    def confirm(self, within: float = 0.0) -> None:
        """Raises Lost if the folder has gone to another job. A look in the last `within` seconds still counts."""
        now = time.monotonic()
        if now - self._confirmed < within:
            return
        try:
            holder = _holder(self._path)
        except OSError:
            return  # whoever takes a folder leaves this file in it
        if holder != self._name:
            raise Lost(
                f"{self._shown} was taken by another job ({holder or 'which has ended'}) while this one was "
                "suspended or cut off from the disk. This one stops, and writes nothing more there."
            )
        self._confirmed = now

    def close(self) -> None:
        _held.remove(self)
        self._heart.kill()
        self._heart.communicate()
        with suppress(OSError, Lost):
            self.confirm()
            os.ftruncate(self._file, 0)
        os.close(self._file)

    def _wait(self, patience: float) -> None:
        start = time.monotonic()
        while True:
            limit = patience + _DYING_SECONDS if _is_dying(_holder(self._path)) else patience
            if not self._is_taken():
                return
            if time.monotonic() - start >= limit:
                holder = _holder(self._path) or "starting"
                raise Busy(f"{self._shown} is in use by another job ({holder}). Wait for it, or use another folder.")
            time.sleep(0.05)

    def _is_taken(self) -> bool:
        free = _try_lock(self._file, fcntl.LOCK_EX)
        if free is False:
            return True
        if not _is_beyond_the_kernel(_holder(self._path), free):
            return False
        last = _last_beat(self._path)
        if min(time.time(), _disk_time(self.folder)) - last > _CLOCK_SKEW:
            return False
        for _ in range(4 * _MISSED_BEATS):
            time.sleep(HEARTBEAT / 4)
            if _last_beat(self._path) != last:
                return bool(_holder(self._path))
        return False

    def _sign(self) -> str:
        """Returns what the file now says. Of two jobs that sign at once, one will find the other's name there."""
        name = f"{socket.gethostname()} process {os.getpid()} #{uuid.uuid4().hex[:8]}"
        try:
            os.ftruncate(self._file, 0)
            os.pwrite(self._file, name.encode(), 0)
            os.fsync(self._file)
        except OSError:  # on a full disk the kernel's lock still serves
            return _holder(self._path)
        return name


def require_held(path: Path, within: float = 0.0) -> None:
    """Raises Lost if `path` lies in a folder that this process has locked and lost."""
    for lock in _held:
        if path.absolute().is_relative_to(lock.folder):
            lock.confirm(within)


def is_held(folder: Path) -> bool:
    """Answers at once, so it takes a recent heartbeat from another host for a live job."""
    return bool(if_present(folder / NAME, _is_held))


def _is_held(path: Path) -> bool:
    try:
        holder = _holder(path)
    except PermissionError:  # another user's run, whose other files may still tell of it
        return False
    if _is_dying(holder):
        return False
    with path.open("rb") as file:
        free = _try_lock(file.fileno(), fcntl.LOCK_SH)
    if free is False:
        return True
    return _is_beyond_the_kernel(holder, free) and time.time() - _last_beat(path) < 3 * _MISSED_BEATS * HEARTBEAT


def _start_heart(path: Path, name: str) -> subprocess.Popen[bytes]:
    """It inherits the blocked signals, which may reach all processes of a job that has yet to write a checkpoint."""
    program = [sys.executable, "-I", "-S", str(Path(__file__).with_name("heartbeat.py"))]
    quiet = subprocess.DEVNULL
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM, signal.SIGUSR1, signal.SIGINT, signal.SIGHUP})
    try:
        return subprocess.Popen(
            [*program, path, name, str(HEARTBEAT)], stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _try_lock(file: int, kind: int) -> bool | None:
    """None if the file system has no locks."""
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _is_beyond_the_kernel(holder: str, free: bool | None) -> bool:
    """Whether the holder may live though the kernel knows of no lock."""
    return bool(holder) and (free is None or holder.partition(" ")[0] != socket.gethostname())


def _is_dying(holder: str) -> bool:
    """Whether the holder is a process of this host that was killed. A launcher does not wait for those."""
    try:
        host, _, number = holder.split()[:3]
        if host != socket.gethostname():
            return False
        process = Path("/proc", str(int(number)))
        flags = int((process / "stat").read_text().rpartition(")")[2].split()[6])
        pending = int((process / "status").read_text().partition("ShdPnd:")[2].split()[0], 16)
    except (OSError, ValueError, IndexError):
        return False
    return bool(flags & _PF_EXITING or pending & 1 << (signal.SIGKILL - 1))


def _holder(path: Path) -> str:
    return path.read_text(errors="replace")


def _last_beat(path: Path) -> float:
    with path.open("rb") as file:  # opening makes NFS fetch the time anew
        return os.fstat(file.fileno()).st_mtime


def _disk_time(folder: Path) -> float:
    """NFS stamps files by the server's clock, which may differ from the nodes' by any amount."""
    try:
        with tempfile.TemporaryFile(dir=folder, prefix=".") as file:
            return os.fstat(file.fileno()).st_mtime
    except OSError:
        return -math.inf
