"""The syntax of Gmsh's MSH 2.2 and 4.1 files, text and binary.

PETSc's reader drops the link between names and numbers; Gmsh itself executes what it opens; meshio keeps one
physical group per element, and fails on MSH 4.1 with Save All and on parametric coordinates.
"""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.meshes.raw import Numbering, RawMesh, SimplexBlock, decoded, grouped
from bregman_hpc.inputs.text import read_bytes, read_text, wide_encoding

# Gmsh's element type: the number of nodes.
_SIMPLICES = {15: 1, 1: 2, 2: 3, 4: 4}
_NOT_SIMPLICES = {3: "quadrilaterals", 5: "hexahedra", 6: "prisms", 7: "pyramids"}
_SAVE_ALL = (
    "The file names groups that hold no element, as MSH 2.2 does when it is written with Save All (-save_all, "
    "Mesh.SaveAll = 1). Export it without that option, or with -format msh41."
)


class _Cursor:
    """Hands out the numbers of one section, whether it is text or binary."""

    def __init__(self, raw: bytes, byte_order: str | None) -> None:
        self.raw, self.byte_order, self.position = raw, byte_order, 0
        self.numbers = np.empty(0) if byte_order else _numbers(raw, float)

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


def is_msh(head: bytes) -> bool:
    return b"$MeshFormat" in head.replace(b"\0", b"")


def read(path: Path) -> RawMesh:
    raw = read_bytes(path).removeprefix(codecs.BOM_UTF8)
    if wide_encoding(raw) or b"\n" not in raw[:200]:
        raw = read_text(path).encode()
    header = re.search(rb"\$MeshFormat\s+(\d+\.?\d*)[ \t]+([01])[ \t]+(\d+)[ \t\r]*\n", raw[:10000])
    if not header:
        raise InputError("is not a Gmsh mesh. Make one with: gmsh -2 -format msh41 FILE.geo")
    version, binary = f"{float(header[1]):g}", header[2] == b"1"
    if version not in ("2", "2.1", "2.2", "4.1") or (binary and header[3] != b"8"):
        raise InputError(f"is in format MSH {version}. Export it again with: gmsh -save -format msh41 FILE")
    byte_order = ("<" if raw[header.end() : header.end() + 1] == b"\1" else ">") if binary else None
    if b"$PartitionedEntities" in raw:
        raise InputError("is partitioned. Save it without partitions; they are made when the run starts.")

    def section(name: str, required: bool = True) -> bytes:
        start = re.search(rb"\$%s[ \t\r]*\n" % name.encode(), raw)
        end = raw.find(b"$End" + name.encode(), start.end()) if start else -1
        if end < 0 and (start or required):
            raise InputError(f"its ${name} section is missing or cut short. Export the mesh again.")
        return raw[start.end() : end] if start else b""

    place = "Nodes"
    try:
        if version == "4.1":
            numbers, points = _nodes_41(section("Nodes"), byte_order)
            place = "Entities or $Elements"
            tags = _entity_tags(section("Entities", required=False), byte_order)
            blocks = list(_elements_41(_Cursor(section("Elements"), byte_order), tags))
        else:
            parametric = section("ParametricNodes", required=False)
            numbers, points = (_parametric_22 if parametric else _nodes_22)(parametric or section("Nodes"), byte_order)
            place = "Elements"
            blocks = list(_elements_22(section("Elements"), byte_order))
        place = "Periodic"
        links = section("Periodic", required=False)
        tied = list(_periodic_41(_Cursor(links, byte_order)) if version == "4.1" else _periodic_22(links))
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"its ${place} section is damaged ({error}). Export the mesh again.") from None

    index = Numbering(numbers, "node")
    mesh = RawMesh(f"Gmsh {version}", points, [SimplexBlock(index(block.nodes), block.tags) for block in blocks])
    named = re.findall(rb'(\d)\s+(\d{1,10})\s+"(.*)"', section("PhysicalNames", required=False))
    mesh.names = {(int(dimension), decoded(name)): int(tag) for dimension, tag, name in named}
    if tied:
        pairs = np.concatenate(tied)
        mesh.periodic = index.known(pairs) if len(pairs) else np.arange(len(points))
    if version != "4.1" and not any(block.tags for block in blocks):
        mesh.hints.append(_SAVE_ALL if named else "MSH 2.2 loses its tags if it is written with Save All.")
    return mesh


def _numbers(text: bytes, kind: type) -> np.ndarray:
    try:
        return np.fromstring(text, kind, sep=" ") if text.strip() else np.empty(0, kind)
    except ValueError:
        raise ValueError("it holds something that is not a number") from None


def _node_count(kind: int) -> int:
    if kind in _NOT_SIMPLICES:
        raise InputError(
            f"holds {_NOT_SIMPLICES[kind]}, and only intervals, triangles and tetrahedra are supported. "
            "Mesh it again without Recombine (Mesh.RecombineAll = 0)."
        )
    if kind not in _SIMPLICES:
        raise InputError(
            f"holds elements of second or higher order (Gmsh type {kind}), and only straight ones are "
            "supported. Mesh it again with: gmsh -order 1"
        )
    return _SIMPLICES[kind]


def _nodes_22(raw: bytes, byte_order: str | None) -> tuple[np.ndarray, np.ndarray]:
    count, body = raw.lstrip().split(b"\n", 1)
    if byte_order:
        records = np.frombuffer(body, [("number", byte_order + "i4"), ("x", byte_order + "f8", 3)], int(count))
        return records["number"].astype(np.int64), records["x"].astype(float)
    table = _numbers(body, float).reshape(int(count), 4)
    return table[:, 0].astype(np.int64), table[:, 1:]


def _parametric_22(raw: bytes, byte_order: str | None) -> tuple[np.ndarray, np.ndarray]:
    """After its coordinates, a node has its entity's dimension and number, and its place on a curve or surface."""
    count, body = raw.lstrip().split(b"\n", 1)
    cursor, numbers, points = _Cursor(body, byte_order), [], []
    for _ in range(int(count)):
        numbers.append(cursor.one("i4"))
        points.append(cursor.take("f8", 3))
        cursor.take("f8", cursor.take("i4", 2)[0] % 3)
    return np.array(numbers, np.int64), np.reshape(points, (-1, 3))


def _elements_22(raw: bytes, byte_order: str | None) -> Iterator[SimplexBlock]:
    """In text, an element is: number, type, tag count, tags, nodes.

    In binary, type, repeats and tag count come first, and then that many times: number, tags, nodes.
    """
    count, body = raw.lstrip().split(b"\n", 1)
    words = np.frombuffer(body, byte_order + "i4", len(body) // 4) if byte_order else _numbers(body, np.int64)
    left = int(count)
    while left > 0:
        first, second, tag_count = words[:3].tolist()
        kind, repeats, header = (first, max(second, 1), slice(0, 3)) if byte_order else (second, 1, slice(1, 3))
        width = bool(byte_order) + tag_count + _node_count(kind)
        if tag_count < 0 or len(words) < 3 + repeats * width:
            raise ValueError("it holds fewer elements than it announces")
        run = _alike(words, 3 + repeats * width, header)
        records = run[:, 3:].reshape(-1, width)[:, bool(byte_order) :].astype(np.int64)
        for tag, rows in grouped(np.abs(records[:, 0]) if tag_count else np.zeros(len(records))).items():
            yield SimplexBlock(records[rows, tag_count:], [tag] if tag else [])
        words, left = words[run.size :], left - len(records)
    if len(words):
        raise ValueError("it holds more elements than it announces")


def _alike(words: np.ndarray, width: int, header: slice) -> np.ndarray:
    """The first rows of this width that agree in their header. It looks ahead by no more than it has found."""
    rows, count = words[: len(words) // width * width].reshape(-1, width), 1
    while count < len(rows):
        differs = (rows[count : 2 * count, header] != rows[0, header]).any(axis=1)
        if differs.any():
            return rows[: count + differs.argmax()]
        count *= 2
    return rows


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


def _elements_41(cursor: _Cursor, tags: dict[tuple[int, int], list[int]]) -> Iterator[SimplexBlock]:
    for _ in range(cursor.take("u8", 4)[0]):
        _, entity, kind = cursor.take("i4", 3)
        size = _node_count(kind)
        nodes = cursor.take("u8", cursor.one("u8") * (size + 1)).reshape(-1, size + 1)[:, 1:]
        yield SimplexBlock(nodes, tags.get((size - 1, entity), []))


def _periodic_22(raw: bytes) -> Iterator[np.ndarray]:
    """The node numbers of each link. This section is text in binary files too, and its affine maps are optional."""
    cursor = _Cursor(re.sub(rb"Affine.*", b"", raw), None)
    for _ in range(cursor.one("i4") if raw else 0):
        cursor.take("i4", 3)
        yield cursor.take("i4", 2 * cursor.one("i4"))


def _periodic_41(cursor: _Cursor) -> Iterator[np.ndarray]:
    for _ in range(cursor.one("u8") if cursor.raw else 0):
        cursor.take("i4", 3)
        cursor.take("f8", cursor.one("u8"))
        yield cursor.take("u8", 2 * cursor.one("u8"))
