"""Reading from a file system that fails now and then, as Lustre and NFS do. A failure says nothing about a file."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from bregman_hpc.errors import Unreadable

T = TypeVar("T")

# The seconds between attempts: longer ones outlast more faults, and delay the message about a lasting one.
PAUSES = (0.5, 1, 2, 4, 8)
# These are the file system's answers, and not its failures.
_ABSENT = (FileNotFoundError, NotADirectoryError)


def patiently(path: Path, read: Callable[[], T]) -> T:
    """Calls `read` again after an OSError, and in the end raises Unreadable."""
    pauses = iter(PAUSES)
    while True:
        try:
            return read()
        except OSError as error:
            if isinstance(error, PermissionError | IsADirectoryError) or (pause := next(pauses, None)) is None:
                raise Unreadable(
                    f"Cannot read {path}: {os.strerror(error.errno) if error.errno else error}. What is stored there "
                    "has not been changed: try again when the file system works."
                ) from error
        time.sleep(pause)


def if_present(path: Path, read: Callable[[Path], T]) -> T | None:
    """None only where the file system says that there is no such file."""

    def attempt() -> T | None:
        try:
            return read(path)
        except _ABSENT:
            return None

    return patiently(path, attempt)


def exists(path: Path) -> bool:
    """Python's own functions may answer False for any failure."""
    return if_present(path, os.stat) is not None
