"""VTU files. meshio refuses those of Firedrake, drops all pieces but the last, and unpacks without a limit."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.cells import CellBlock, Quantity
from bregman_hpc.inputs.data.readings import Request

_KINDS = {
    **{1: "vertex", 2: "vertex", 3: "line", 5: "triangle", 7: "polygon", 8: "pixel", 9: "quad", 10: "tetra"},
    **{11: "voxel", 12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line3", 22: "triangle6", 23: "quad8"},
    **{24: "tetra10", 25: "hexahedron", 26: "wedge", 27: "pyramid", 28: "quad9", 29: "hexahedron", 42: "polyhedron"},
    **{68: "VTK_LAGRANGE_CURVE", 69: "VTK_LAGRANGE_TRIANGLE", 70: "VTK_LAGRANGE_QUADRILATERAL"},
    **{71: "VTK_LAGRANGE_TETRAHEDRON", 72: "hexahedron", 73: "wedge"},
}
_UNPACKERS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


class Piece(NamedTuple):
    points: np.ndarray
    blocks: list[CellBlock]
    quantities: dict[str, Quantity]


def read_pieces(request: Request) -> list[Piece]:
    file = _File(request)
    return [file.piece(element) for element in file.root.iter("Piece") if int(element.get("NumberOfPoints", 0))]


class _File:
    def __init__(self, request: Request) -> None:
        self._request = request
        text, mark, rest = request.path.read_bytes().partition(b"<AppendedData")
        if mark and b"</AppendedData>" not in rest[-200:]:
            raise InputError("ends before its data do. Was it copied whole?")
        tag, _, self._appended = rest[: rest.rfind(b"</AppendedData>")].partition(b"_")
        self._is_raw = b"raw" in tag
        self.root = ElementTree.fromstring(text + b"</VTKFile>" if mark else text)
        if self.root.get("type") != "UnstructuredGrid":
            raise InputError("holds no unstructured grid. In ParaView, apply Merge Blocks, and save it as VTU.")
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._offsets = sorted(int(item.get("offset", 0)) for item in self.root.iter("DataArray"))

    def piece(self, element: ElementTree.Element) -> Piece:
        points = self._array(element.findall("Points/DataArray")[0], int(element.attrib["NumberOfPoints"]))
        count, lists = int(element.attrib["NumberOfCells"]), element.findall("Cells/DataArray")
        cells = {item.get("Name"): self._array(item, -1).ravel().astype(np.int64) for item in lists if count}
        blocks, rows = [], [np.empty(0, dtype=np.int64)]
        if count:
            ends, types = cells["offsets"][-count:], cells["types"]
            sizes = np.diff(ends, prepend=0)
            if len(types) != count or sizes.min() < 1 or ends[-1] != len(cells["connectivity"]):
                raise InputError("its lists of cells do not agree. Is it damaged?")
            for key in np.unique(sizes * 256 + types).tolist():
                size, kind = divmod(key, 256)
                rows.append(np.flatnonzero((sizes == size) & (types == kind)))
                nodes = cells["connectivity"][ends[rows[-1], None] + np.arange(-size, 0)]
                blocks.append(CellBlock(_KINDS.get(kind, f"number {kind}"), nodes))

        def by_cell(item: ElementTree.Element) -> np.ndarray:
            return self._array(item, count)[np.concatenate(rows)]

        quantities = {}
        for item in element.findall("CellData/DataArray"):
            quantities[item.get("Name", "")] = Quantity(True, partial(by_cell, item))
        for item in element.findall("PointData/DataArray"):
            quantities[item.get("Name", "")] = Quantity(False, partial(self._array, item, len(points)))
        return Piece(points, blocks, quantities)

    def _array(self, item: ElementTree.Element, rows: int) -> np.ndarray:
        dtype = self._type(item.attrib["type"])
        if item.get("format", "ascii") == "ascii":
            numbers = np.array((item.text or "").split(), dtype=float).astype(dtype.newbyteorder("="))
        else:
            numbers = np.frombuffer(self._unpacked(self._stored(item)), dtype).astype(dtype.newbyteorder("="))
        return numbers.reshape(rows, int(item.get("NumberOfComponents") or 1))

    def _type(self, name: str) -> np.dtype:
        if not re.fullmatch(r"(U?Int|Float)\d+", name):
            raise InputError(f"holds an array of the type {name}, where numbers are needed.")
        return np.dtype(self._order + np.dtype(name.lower()).str[1:])

    def _stored(self, item: ElementTree.Element) -> bytes:
        stored = (item.text or "").encode()
        if item.get("format") == "appended":
            start = int(item.attrib["offset"])
            stored = self._appended[start : next((end for end in self._offsets if end > start), None)]
            if self._is_raw:
                return stored
        # A header and its data may be encoded one by one.
        return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(stored.split()))))

    def _unpacked(self, stored: bytes) -> bytes:
        word, compressor = self._type(self.root.get("header_type", "UInt32")), self.root.get("compressor")
        count = int(np.frombuffer(stored, word, 1)[0])
        if not compressor:
            return stored[word.itemsize :][:count]
        if compressor not in _UNPACKERS:
            raise InputError(f"is packed with {compressor}, which cannot be read. Save it with ZLib.")
        _, size, _, *lengths = np.frombuffer(stored, word, 3 + count).tolist()
        self._request.require_room("one of its arrays", [count, size], 1)
        parts, start = [], word.itemsize * (3 + count)
        for length in lengths:
            unpacker = _UNPACKERS[compressor]()
            parts.append(unpacker.decompress(stored[start : start + length], size + 1))
            if not unpacker.eof:
                raise InputError("one of its arrays cannot be unpacked. Is it damaged?")
            start += length
        return b"".join(parts)
