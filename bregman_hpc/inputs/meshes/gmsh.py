"""The syntax of Gmsh's MSH 2.2 and 4.1 files, text and binary.

PETSc's reader drops the link between names and numbers and cannot say where a file is wrong;
meshio keeps one physical group per element; Gmsh itself executes what it opens.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.text import read_bytes, read_text, wide_encoding

# Gmsh's element type: dimension and number of nodes.
_SIMPLICES = {15: (0, 1), 1: (1, 2), 2: (2, 3), 4: (3, 4)}
_NOT_SIMPLICES = {3: "quadrilaterals", 5: "hexahedra", 6: "prisms", 7: "pyramids"}


@dataclass
class Block:
    """Elements of one dimension that share their physical tags."""

    dimension: int
    tags: list[int]
    nodes: np.ndarray


@dataclass
class MshFile:
    node_numbers: np.ndarray
    coordinates: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, str], int] = field(default_factory=dict)


class _Cursor:
    """Hands out the numbers of one section, whether it is text or binary."""

    def __init__(self, raw: bytes, byte_order: str | None) -> None:
        self.raw, self.byte_order, self.position = raw, byte_order, 0
        self.numbers = np.array([] if byte_order else raw.split(), dtype=float)

    def take(self, kind: str, count: int) -> np.ndarray:
        if self.byte_order:
            values = np.frombuffer(self.raw, self.byte_order + kind, max(count, 0), self.position)
            self.position += values.nbytes
        else:
            values = self.numbers[self.position : self.position + count]
            self.position += count
        if len(values) != count:
            raise ValueError("it holds fewer numbers than it announces")
        return values.astype(float if kind == "f8" else np.int64)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])


def read_msh(path: Path) -> MshFile:
    raw = read_bytes(path).removeprefix(codecs.BOM_UTF8)
    if wide_encoding(raw) or b"\n" not in raw[:200]:
        raw = read_text(path).encode()
    header = re.search(rb"\$MeshFormat\s+(\d+\.?\d*)[ \t]+([01])[ \t]+(\d+)[ \t\r]*\n", raw[:10000])
    if not header:
        raise InputError(f"{path}: is not a Gmsh mesh. Make one with: gmsh -2 -format msh41 FILE.geo")
    version, binary = f"{float(header[1]):g}", header[2] == b"1"
    if version not in ("2", "2.1", "2.2", "4.1") or (binary and header[3] != b"8"):
        raise InputError(f"{path}: is in format MSH {version}. Export it again with: gmsh -save -format msh41 FILE")
    byte_order = ("<" if raw[header.end() : header.end() + 1] == b"\1" else ">") if binary else None
    if b"$PartitionedEntities" in raw:
        raise InputError(f"{path}: is partitioned. Save it without partitions; they are made when the run starts.")

    def section(name: str, required: bool = True) -> bytes:
        start = re.search(rb"\$%s[ \t\r]*\n" % name.encode(), raw)
        end = raw.find(b"$End" + name.encode(), start.end()) if start else -1
        if end < 0 and (start or required):
            raise InputError(f"{path}: its ${name} section is missing or cut short. Export the mesh again.")
        return raw[start.end() : end] if start else b""

    nodes, elements = section("Nodes"), section("Elements")
    place = "Nodes"
    try:
        numbers, coordinates = (_nodes_41 if version == "4.1" else _nodes_22)(nodes, byte_order)
        place = "Entities or $Elements"
        if version == "4.1":
            tags = _entity_tags(section("Entities", required=False), byte_order)
            blocks = list(_elements_41(path, _Cursor(elements, byte_order), tags))
        else:
            blocks = list(_elements_22(path, elements, byte_order))
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"{path}: its ${place} section is damaged ({error}). Export the mesh again.") from None
    named = re.findall(rb'(\d)\s+(\d+)\s+"(.*)"', section("PhysicalNames", required=False))
    return MshFile(numbers, coordinates, blocks, {(int(d), _decode(name)): int(tag) for d, tag, name in named})


def _decode(name: bytes) -> str:
    try:
        return name.decode().strip()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace").strip()


def _simplex(path: Path, kind: int) -> tuple[int, int]:
    if kind in _NOT_SIMPLICES:
        raise InputError(
            f"{path}: holds {_NOT_SIMPLICES[kind]}, and only intervals, triangles and tetrahedra are supported. "
            "Mesh it again without Recombine (Mesh.RecombineAll = 0)."
        )
    if kind not in _SIMPLICES:
        raise InputError(
            f"{path}: holds elements of second or higher order (Gmsh type {kind}), and only straight ones are "
            "supported. Mesh it again with: gmsh -order 1"
        )
    return _SIMPLICES[kind]


def _nodes_22(raw: bytes, byte_order: str | None) -> tuple[np.ndarray, np.ndarray]:
    count, body = raw.lstrip().split(b"\n", 1)
    if byte_order:
        records = np.frombuffer(body, [("number", byte_order + "i4"), ("x", byte_order + "f8", 3)], int(count))
        return records["number"].astype(np.int64), records["x"].astype(float)
    table = np.array(body.split(), dtype=float).reshape(int(count), 4)
    return table[:, 0].astype(np.int64), table[:, 1:]


def _elements_22(path: Path, raw: bytes, byte_order: str | None) -> Iterator[Block]:
    count, body = raw.lstrip().split(b"\n", 1)
    words = np.frombuffer(body, byte_order + "i4", len(body) // 4) if byte_order else np.array(body.split(), np.int64)
    numbers, position, left = words.tolist(), 0, int(count)
    groups: dict[tuple[int, int], list[list[int]]] = {}
    while left > 0:
        if byte_order:  # type, repeats, tag count; then each element starts with its number
            (kind, repeats, tag_count), skip = numbers[position : position + 3], 1
        else:  # number, type, tag count
            (_, kind, tag_count), repeats, skip = numbers[position : position + 3], 1, 0
        dimension, size = _simplex(path, kind)
        position += 3
        for _ in range(max(repeats, 1)):
            record = numbers[position + skip : position + skip + tag_count + size]
            if len(record) != tag_count + size:
                raise ValueError("it holds fewer elements than it announces")
            groups.setdefault((dimension, abs(record[0]) if tag_count else 0), []).append(record[tag_count:])
            position += skip + tag_count + size
            left -= 1
    if position < len(numbers):
        raise ValueError("it holds more elements than it announces")
    for (dimension, tag), nodes in groups.items():
        yield Block(dimension, [tag] if tag else [], np.array(nodes))


def _entity_tags(raw: bytes, byte_order: str | None) -> dict[tuple[int, int], list[int]]:
    cursor, tags = _Cursor(raw, byte_order), {}
    for dimension, count in enumerate(cursor.take("u8", 4) if raw else []):
        for _ in range(count):
            entity = cursor.one("i4")
            cursor.take("f8", 6 if dimension else 3)
            tags[dimension, entity] = np.abs(cursor.take("i4", cursor.one("u8"))).tolist()
            if dimension:
                cursor.take("i4", cursor.one("u8"))
    return tags


def _nodes_41(raw: bytes, byte_order: str | None) -> tuple[np.ndarray, np.ndarray]:
    cursor, numbers, coordinates = _Cursor(raw, byte_order), [], []
    for _ in range(cursor.take("u8", 4)[0]):
        dimension, _, parametric = cursor.take("i4", 3)
        count, width = cursor.one("u8"), 3 + dimension * parametric
        numbers.append(cursor.take("u8", count))
        coordinates.append(cursor.take("f8", count * width).reshape(count, width)[:, :3])
    return np.concatenate(numbers), np.concatenate(coordinates)


def _elements_41(path: Path, cursor: _Cursor, tags: dict[tuple[int, int], list[int]]) -> Iterator[Block]:
    for _ in range(cursor.take("u8", 4)[0]):
        _, entity, kind = cursor.take("i4", 3)
        dimension, size = _simplex(path, kind)
        nodes = cursor.take("u8", cursor.one("u8") * (size + 1)).reshape(-1, size + 1)[:, 1:]
        yield Block(dimension, tags.get((dimension, entity), []), nodes)
