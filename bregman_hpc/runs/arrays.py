"""HDF5 files of vertex arrays in sorted order. Rank 0 alone writes one, from pieces that the others send it.

Clients of NFS cache whole pages, so several writers of one file can undo each other's bytes. MPI-IO would need file
locks, and a collective HDF5 call that fails on one rank, as on a full disk, hangs the others.
"""

import io
import json
import os
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bregman_hpc.errors import BregmanError, InputError, Unreadable
from bregman_hpc.mesh.vertices import Vertices
from bregman_hpc.parallel import together
from bregman_hpc.runs.files import FORMAT_VERSION, draft_name, publish, require_known, writing
from bregman_hpc.runs.patience import patiently

_PIECE_ROWS = 1 << 16
# An attribute that files lack in which vertices at the same place may be in any order.
_TWINS_ORDERED = "twins_ordered"


class Damaged(BregmanError):
    """A file is cut short, or does not match its checksums."""


def write_arrays(
    path: Path, vertices: Vertices, tree: Mapping[str, Any], links: Mapping[str, str] | None = None
) -> None:
    """Store nested mappings and lists of vertex arrays and JSON values. `links` names datasets of other files.

    The file gets its name only once it has been read back from the disk.
    """
    comm, draft, file = vertices.comm, draft_name(path), None
    with ExitStack() as cleanup:
        with together(comm), writing(path):
            if comm.rank == 0:
                path.parent.mkdir(exist_ok=True)
                stream = cleanup.enter_context(_Stream(draft, "w+"))
                cleanup.callback(draft.unlink, missing_ok=True)
                file = h5py.File(stream, "w", libver=("v108", "v108"))  # this format has checksums on its metadata
                cleanup.callback(file.close)
        manifest = _describe("", tree, lambda name, array: _store(file, name, array, vertices))
        with together(comm), writing(path):
            if file is not None:
                _add_manifest(file, manifest, links or {})
                file.close()
                stream.finish()
                _read_back(draft)
                publish(draft, path)


def read_arrays(path: Path, vertices: Vertices) -> dict[str, Any]:
    """All ranks raise Damaged for wrong content, and Unreadable if the file system keeps failing for any of them."""
    return patiently(path, lambda: _read(path, vertices))


def _read(path: Path, vertices: Vertices) -> dict[str, Any]:
    comm, order = vertices.comm, vertices.order

    def load(name: str, checksum: int) -> np.ndarray:
        with together(comm), _reading(path):
            if len(file[name]) != vertices.count:
                raise InputError(f"{path}: has {len(file[name])} vertices, but the mesh has {vertices.count}.")
            part = file[name][order.start : order.start + order.size]
        if comm.allreduce(_checksum(part, order.start)) % 2**64 != checksum:
            raise Damaged(f"{path} is damaged: {name} does not match its checksum")
        return _by_column(order.unsort, part)

    with ExitStack() as cleanup:
        with together(comm), _reading(path):
            file = cleanup.enter_context(h5py.File(path, "r", locking=False))
            manifest = _manifest(path, file)
            if order.has_twins and _TWINS_ORDERED not in file.attrs:
                raise InputError(
                    f"{path}: cannot be read rightly. The mesh has vertices that share a place, as along a slit, and "
                    "the release that wrote this file stored them in an order that depended on the ranks. Its tables "
                    "and ParaView files stay as they are; to go on, run the problem again in a new folder."
                )
        return _rebuild(manifest, load)


class _Stream(io.FileIO):
    """Keeps a failure of the disk until `finish`. HDF5 cannot close a file after one, and the ranks go on sending."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def finish(self) -> None:
        if self.failure:
            raise self.failure
        os.fsync(self.fileno())
        with suppress(OSError, AttributeError):  # so that reading back asks the disk, and not this node's cache
            os.posix_fadvise(self.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        self.close()


def _describe(name: str, value: Any, store: Callable[[str, np.ndarray], int]) -> Any:
    """`value` as JSON, in which each array is stored and replaced by its name and checksum."""
    if isinstance(value, Mapping):
        return {key: _describe(f"{name}/{key}", entry, store) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_describe(f"{name}/{i}", entry, store) for i, entry in enumerate(value)]
    if isinstance(value, np.ndarray):
        return {"dataset": name, "checksum": store(name, value)}
    return value.item() if isinstance(value, np.generic) else value


def _rebuild(node: Any, load: Callable[[str, int], Any]) -> Any:
    if isinstance(node, list):
        return [_rebuild(entry, load) for entry in node]
    if not isinstance(node, dict):
        return node
    if node.keys() == {"dataset", "checksum"}:
        return load(node["dataset"], node["checksum"])
    return {key: _rebuild(entry, load) for key, entry in node.items()}


def _store(file: h5py.File | None, name: str, array: np.ndarray, vertices: Vertices) -> int:
    """Returns the checksum. Only rank 0 has the file."""
    comm, order = vertices.comm, vertices.order
    part = _by_column(order.sort, array).astype(array.dtype.newbyteorder("<"), copy=False)
    spans = comm.gather((order.start, order.size))
    if file is None:
        for _, piece in _pieces(part):
            comm.ssend(piece, dest=0)
    else:
        dataset = file.create_dataset(name, (vertices.count, *part.shape[1:]), part.dtype)
        dataset[: len(part)] = part
        for rank, (start, size) in enumerate(spans[1:], 1):
            for row in range(start, start + size, _PIECE_ROWS):
                piece = comm.recv(source=rank)
                dataset[row : row + len(piece)] = piece
    return int(comm.allreduce(_checksum(part, order.start)) % 2**64)


def _add_manifest(file: h5py.File, manifest: dict[str, Any], links: Mapping[str, str]) -> None:
    text = json.dumps(manifest).encode()
    file.attrs.update({key: value for key, value in manifest.items() if isinstance(value, int | float)})
    file.attrs.update(format_version=FORMAT_VERSION, manifest_crc32=zlib.crc32(text), **{_TWINS_ORDERED: 1})
    file["manifest"] = np.bytes_(text)
    for name, other in links.items():
        file[name] = h5py.ExternalLink(other, name)


def _manifest(path: Path, file: h5py.File) -> dict[str, Any]:
    require_known(path, int(file.attrs["format_version"]))
    text = bytes(file["manifest"][()])
    if zlib.crc32(text) != file.attrs["manifest_crc32"]:
        raise ValueError("its manifest does not match its checksum")
    return json.loads(text)


def _read_back(draft: Path) -> None:
    def check(file: h5py.File, name: str, checksum: int) -> None:
        if _checksum(file[name], 0) % 2**64 != checksum:
            raise ValueError(name)

    def check_all() -> None:
        with _reading(draft), h5py.File(draft, "r", locking=False) as file:
            _rebuild(_manifest(draft, file), partial(check, file))

    try:
        patiently(draft, check_all)
    except (Damaged, InputError):
        raise OSError("the disk gives back other bytes than it was given") from None
    except Unreadable as error:
        raise error.__cause__ or error from None


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """HDF5 reports wrong content and a failing disk by the same exceptions. Only the latter come with an errno."""
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        quoted = re.search(r"errno = ([1-9]\d*)", str(error))
        if number := getattr(error, "errno", None) or (quoted and int(quoted[1])):
            raise OSError(number, os.strerror(number)) from None
        raise Damaged(f"{path} is damaged: {error}") from None


def _by_column(move: Callable[[np.ndarray], np.ndarray], array: np.ndarray) -> np.ndarray:
    return move(array) if array.ndim == 1 else np.column_stack([move(column) for column in array.T])


def _pieces(rows: np.ndarray | h5py.Dataset) -> Iterator[tuple[int, np.ndarray]]:
    for start in range(0, len(rows), _PIECE_ROWS):
        yield start, rows[start : start + _PIECE_ROWS]


def _checksum(rows: np.ndarray | h5py.Dataset, first_row: int) -> int:
    """These rows' share of Σ (2i + 1)·word_i modulo 2⁶⁴, over the 32-bit words of the whole array."""
    total = 0
    for start, piece in _pieces(rows):
        words = np.ascontiguousarray(piece).ravel().view("<u4")
        first = (first_row + start) * (len(words) // len(piece))
        total += int(np.arange(2 * first + 1, 2 * (first + len(words)) + 1, 2, dtype=np.uint64) @ words)
    return total
