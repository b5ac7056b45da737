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
from typing import Any, TypeVar

from bregman_hpc.errors import InputError

T = TypeVar("T")

# Each cap is a fixed part and a part for each byte of the files. The first must cover loading the libraries.
BYTES, BYTES_PER_BYTE = 640 * 2**20, 200
SECONDS, SECONDS_PER_BYTE = 6, 3e-6
_CURE = "Copy or export it again."
_ENVIRONMENT = {
    "MPI4PY_RC_INITIALIZE": "0",  # a parallel h5py must not join the job
    "HDF5_USE_FILE_LOCKING": "FALSE",
    "HDF5_PLUGIN_PRELOAD": "::",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def guarded(files: list[Path], reader: Callable[..., T], *arguments: Any) -> T:
    """`translated(reader, *arguments)` in a child process. `reader` is a module's function, and reads `files`."""
    size = require_room(files)
    memory, seconds = min(BYTES + BYTES_PER_BYTE * size, 0.75 * _memory()), SECONDS + SECONDS_PER_BYTE * size
    request = pickle.dumps((memory, seconds, reader, arguments))
    environment = os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    child = subprocess.run([sys.executable, "-P", "-m", __name__], input=request, capture_output=True, env=environment)
    if child.returncode == -signal.SIGXCPU:
        raise InputError(f"is damaged or cut short: reading it does not come to an end. {_CURE}")
    if child.returncode:
        last = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise InputError(
            f"seems damaged: its reader ended with status {child.returncode} ({last or 'a crash'}). {_CURE}"
        )
    result = pickle.loads(child.stdout)  # our child's answer, never a file's content
    if isinstance(result, InputError):
        raise result
    return result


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
