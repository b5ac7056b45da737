"""Where compiled kernels are kept, Firedrake's and ours. Importing this module starts neither MPI nor Firedrake."""

import atexit
import os
import platform
import shutil
import tempfile
import uuid
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

MACHINE_CODE = "PYOP2_CACHE_DIR"
_CACHES = {MACHINE_CODE: "pyop2", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR": "tsfc", "XDG_CACHE_HOME": "."}


def kernel_cache() -> dict[str, Path]:
    """The cache's folders, by their variables. Kernels are compiled for one kind of processor, so each has its own."""
    features = platform.machine()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as info:
        features += next(line for line in info if line.startswith(("flags", "Features")))
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    processor = f"kernels-{zlib.crc32(features.encode()):08x}"
    root = Path(os.environ.get("FIREDRAKE_CACHE_DIR") or home / "bregman-hpc" / processor)
    folders = {name: Path(os.environ.get(name) or root / folder) for name, folder in _CACHES.items()}
    if processor not in folders[MACHINE_CODE].parts:  # the machine code, in a place of the user's choice
        folders[MACHINE_CODE] /= processor
    return folders


def is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def use_kernel_cache(folders: dict[str, Path], comm: Any) -> None:
    """Firedrake hangs if only some ranks find a kernel. So unless all can write one and the same cache, all start cold.

    Nodes of two kinds have different folders, and so do nodes that each have a disk of their own under one path.
    """
    machine_code = folders[MACHINE_CODE]
    is_usable = all(map(is_writable, folders.values()))
    if comm.size > 1:
        mark = comm.bcast(_mark(machine_code, create=True) if comm.rank == 0 else None)
        is_usable = is_usable and mark is not None and mark == _mark(machine_code, create=False)
    if comm.allreduce(not is_usable):
        from mpi4py import MPI

        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        root = node.bcast(Path(tempfile.mkdtemp(prefix="bregman-hpc-")) if node.rank == 0 else None)
        if node.rank == 0:
            atexit.register(shutil.rmtree, root, ignore_errors=True)
        node.Free()
        folders = {name: root / folder for name, folder in _CACHES.items()}
    os.environ.update({name: str(folder) for name, folder in folders.items()})
    os.environ.setdefault("FIREDRAKE_CACHE_DIR", str(folders["XDG_CACHE_HOME"]))


def _mark(folder: Path, create: bool) -> str | None:
    """A random name that tells this folder from any other. It is a link, which of several jobs only one can make."""
    with suppress(OSError):
        if create:
            (folder / ".mark").symlink_to(uuid.uuid4().hex)
    with suppress(OSError):
        return os.readlink(folder / ".mark")
    return None
