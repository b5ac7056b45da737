"""HDF5 files of vertex arrays in sorted order, which every rank writes and reads its own part of.

HDF5 lays the file out in rank 0's memory, and each rank then writes its bytes in place. MPI-IO would need file locks
on NFS, and a collective HDF5 call that fails on one rank, as on a full disk, hangs the others.
"""

import io
import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bregman_hpc.errors import BregmanError, InputError
from bregman_hpc.mesh.vertices import Vertices
from bregman_hpc.parallel import on_root, together
from bregman_hpc.runs.files import FORMAT_VERSION, draft_name, publish, require_known, writing


class Damaged(BregmanError):
    """A file is cut short, or does not match its checksums."""


def write_arrays(
    path: Path, vertices: Vertices, tree: Mapping[str, Any], links: Mapping[str, str] | None = None
) -> None:
    """Store nested mappings of vertex arrays and JSON values. `links` names datasets of other files."""
    comm, order = vertices.comm, vertices.order
    parts: dict[str, np.ndarray] = {}

    def describe(name: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: describe(f"{name}/{key}", entry) for key, entry in value.items()}
        if not isinstance(value, np.ndarray):
            return value
        part = order.sort(value) if value.ndim == 1 else np.column_stack([order.sort(x) for x in value.T])
        parts[name] = part = part.astype(value.dtype.newbyteorder("<"), copy=False)
        return {"dataset": name, "checksum": _checksum(vertices, part)}

    manifest = describe("", tree)
    draft = on_root(comm, lambda: draft_name(path))
    try:
        offsets = on_root(comm, lambda: _lay_out(path, draft, manifest, parts, vertices.count, links or {}))
        with together(comm), writing(path), draft.open("r+b") as stream:
            for name, part in parts.items():
                stream.seek(offsets[name] + order.start * _row_bytes(part))
                stream.write(part.ravel().data)
            stream.flush()
            os.fsync(stream.fileno())
        with together(comm), writing(path):
            if comm.rank == 0:
                publish(draft, path)
    finally:
        if comm.rank == 0:
            draft.unlink(missing_ok=True)


def read_arrays(path: Path, vertices: Vertices) -> dict[str, Any]:
    order, parts = vertices.order, {}
    with together(vertices.comm):
        try:
            with h5py.File(path, "r", locking=False) as file:
                require_known(path, int(file.attrs["format_version"]))
                text = bytes(file["manifest"][()])
                if zlib.crc32(text) != file.attrs["manifest_crc32"]:
                    raise ValueError("its manifest does not match its checksum")

                def fetch(node: dict[str, Any]) -> dict[str, Any]:
                    if "dataset" in node:
                        dataset = file[node["dataset"]]
                        if len(dataset) != vertices.count:
                            raise InputError(f"{path}: has {len(dataset)} vertices, but the mesh has {vertices.count}.")
                        parts[node["dataset"]] = dataset[order.start : order.start + order.size]
                    return node

                manifest = json.loads(text, object_hook=fetch)
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise Damaged(f"{path} is damaged: {error}") from None

    def rebuild(node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        if "dataset" not in node:
            return {key: rebuild(entry) for key, entry in node.items()}
        part = parts.pop(node["dataset"])
        if _checksum(vertices, part) != node["checksum"]:
            raise Damaged(f"{path} is damaged: {node['dataset']} does not match its checksum")
        return order.unsort(part) if part.ndim == 1 else np.column_stack([order.unsort(x) for x in part.T])

    return rebuild(manifest)


def _row_bytes(part: np.ndarray) -> int:
    return part.itemsize * int(np.prod(part.shape[1:]))


def _checksum(vertices: Vertices, part: np.ndarray) -> int:
    """Σ (2i + 1)·word_i modulo 2⁶⁴, over the 32-bit words of the whole array. Any partition gives the same sum."""
    words, first = np.ascontiguousarray(part).ravel().view("<u4"), vertices.order.start * _row_bytes(part) // 4
    weights = np.arange(2 * first + 1, 2 * (first + len(words)) + 1, 2, dtype=np.uint64)
    return int(vertices.comm.allreduce(int(weights @ words)) % 2**64)


class _Metadata(io.RawIOBase):
    """Stands for a file while HDF5 lays it out, and keeps only the bytes that HDF5 writes."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.place = self.size = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self.place = offset + (0, self.place, self.size)[whence]
        return self.place

    def write(self, data: Any) -> int:
        self.pieces.append((self.place, bytes(data)))
        self.size = max(self.size, self.seek(len(data), os.SEEK_CUR))
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self.size = self.place if size is None else size
        return self.size


def _lay_out(
    path: Path,
    draft: Path,
    manifest: dict[str, Any],
    parts: Mapping[str, np.ndarray],
    rows: int,
    links: Mapping[str, str],
) -> dict[str, int]:
    """Write all but the arrays' values, and return where those go."""
    metadata, text, offsets = _Metadata(), json.dumps(manifest).encode(), {}
    with h5py.File(metadata, "w", libver=("v108", "v108")) as file:  # this format has checksums on its metadata
        file.attrs.update({key: value for key, value in manifest.items() if isinstance(value, int | float)})
        file.attrs.update(format_version=FORMAT_VERSION, manifest_crc32=zlib.crc32(text))
        file["manifest"] = np.bytes_(text)
        for name, other in links.items():
            file[name] = h5py.ExternalLink(other, name)
        for name, part in parts.items():
            creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            creation.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            offsets[name] = file.create_dataset(
                name, (rows, *part.shape[1:]), part.dtype, dcpl=creation
            ).id.get_offset()
    with writing(path):
        path.parent.mkdir(exist_ok=True)
        with draft.open("wb") as stream:
            stream.truncate(metadata.size)
            for place, data in metadata.pieces:
                stream.seek(place)
                stream.write(data)
    return offsets
