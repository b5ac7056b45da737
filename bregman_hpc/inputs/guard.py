"""Reads a file in a process of its own, under caps on memory and processor time that grow with the file's size.

Given a damaged file, a library may crash, loop for ever, or allocate whatever size the file announces.
"""

import contextlib
import math
import os
import pickle
import resource
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from subprocess import PIPE
from typing import Any, TypeVar

from bregman_hpc.errors import InputError

T = TypeVar("T")

# Each cap is a fixed part and a part for each byte of the files. The first must cover loading the libraries.
BYTES, BYTES_PER_BYTE = 640 * 2**20, 200
SECONDS, SECONDS_PER_BYTE = 6, 3e-6
_CURE = "Copy or export it again."
_ENVIRONMENT = {
    "MPI4PY_RC_INITIALIZE": "0",  # a parallel h5py must not join the job
    "PMI_NO_FORK": "1",  # Cray's PMI would fork and join it as soon as its library is loaded
    "PMI_NO_PREINITIALIZE": "1",
    "HDF5_USE_FILE_LOCKING": "FALSE",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
# By such variables a process would claim the place of this rank.
_LAUNCHERS = ("PMI_", "PMIX_", "OMPI_", "PALS_", "ALPS_", "HYDRA_", "I_MPI_")
# A scheduler sends these to every process of a job. The rank answers them, and its reader must not die of them.
_WARNINGS = {signal.SIGUSR1, signal.SIGUSR2, signal.SIGTERM}


def guarded(size: int, reader: Callable[..., T], *arguments: Any) -> T:
    """`translated(reader, *arguments)` in a child process. `reader` is a module's function, and reads `size` bytes."""
    memory, seconds = min(BYTES + BYTES_PER_BYTE * size, 0.75 * _memory()), SECONDS + SECONDS_PER_BYTE * size
    request = pickle.dumps((memory, seconds, reader, arguments))
    with _started() as child:
        try:
            answer, complaints = child.communicate(request)
        finally:
            child.kill()
    if child.returncode == -signal.SIGKILL:
        raise InputError("its reader was killed, most likely for lack of memory. Ask for more, or save a part of it.")
    if child.returncode == -signal.SIGXCPU:
        raise InputError(f"is damaged or cut short: reading it does not come to an end. {_CURE}")
    if child.returncode:
        last = complaints.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise InputError(
            f"seems damaged: its reader ended with status {child.returncode} ({last or 'a crash'}). {_CURE}"
        )
    result = pickle.loads(answer)  # our child's answer, never a file's content
    if isinstance(result, InputError):
        raise result
    return result


def _started() -> "subprocess.Popen[bytes]":
    """A rank must not fork: that may corrupt memory which the network has pinned, and libfabric's EFA aborts on it.

    On Linux, subprocess uses vfork, which copies no memory and runs no handlers, unless it is given a `preexec_fn`.
    So the child sets its own caps. It inherits the blocked signals, and none of the launcher's descriptors.
    """
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHERS)}
    environment |= _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _WARNINGS)
    try:
        command = [sys.executable, "-P", "-m", __name__]
        return subprocess.Popen(command, stdin=PIPE, stdout=PIPE, stderr=PIPE, env=environment)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def translated(reader: Callable[..., T], *arguments: Any) -> T:
    """A reader's result. Whatever it raises becomes an InputError that wants the file's name in front."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return reader(*arguments)
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"needs a library that is missing ({error}). Install bregman-hpc[formats].") from None
    except MemoryError:
        raise InputError(f"announces far more data than a file of its size holds, or is too large. {_CURE}") from None
    except Exception as error:
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())[:200] or type(error).__name__
        cause = f"{cause} is missing or unknown" if isinstance(error, KeyError) else cause
        raise InputError(f"is damaged, cut short, or not what its suffix says ({cause}). {_CURE}") from None


def require_room(files: list[Path]) -> int:
    """The files' size, if this machine can hope to read them."""
    size = sum(file.stat().st_size for file in files)
    if size > _memory() / 8:
        raise InputError(
            f"is too large: {size / 2**30:.3g} GiB cannot be read in {_memory() / 2**30:.3g} GiB of memory."
        )
    return size


def _memory() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _cap(kind: int, value: float) -> None:
    soft, hard = resource.getrlimit(kind)
    with contextlib.suppress(ValueError, OSError):  # not every system has every cap
        if soft == resource.RLIM_INFINITY or value < soft:
            resource.setrlimit(kind, (math.ceil(value), hard))


def _serve() -> None:
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints stays out of the answer
    memory, seconds, reader, arguments = pickle.load(sys.stdin.buffer)
    _cap(resource.RLIMIT_CORE, 0)
    _cap(resource.RLIMIT_DATA, memory)
    _cap(resource.RLIMIT_CPU, sum(os.times()[:2]) + seconds)
    try:
        result = translated(reader, *arguments)
    except InputError as error:
        result = error
    with answer:
        pickle.dump(result, answer, pickle.HIGHEST_PROTOCOL)
    os._exit(0)  # a library may crash while it closes a damaged file


if __name__ == "__main__":
    _serve()
