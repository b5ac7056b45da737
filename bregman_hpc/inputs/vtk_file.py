"""A VTU or legacy VTK file through meshio, whole or not at all."""

import io
import re
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

from bregman_hpc.errors import InputError


def read_vtk(path: Path) -> Any:
    """meshio only warns of cells or arrays that it leaves out, and keeps just the last piece without a word."""
    import meshio

    is_xml = path.suffix.lower() == ".vtu"
    with redirect_stderr(io.StringIO()) as warnings:
        mesh = (meshio.vtu if is_xml else meshio.vtk).read(str(path))
    if warnings.getvalue():
        raise InputError(f"cannot be read whole: {' '.join(warnings.getvalue().split())[:200]}")
    pieces = re.findall(rb"<Piece[^<>]*NumberOfCells=[\"']\s*(\d+)", path.read_bytes()) if is_xml else []
    count, announced = sum(len(block) for block in mesh.cells), sum(map(int, pieces))
    if pieces and count != announced:
        raise InputError(
            f"has {len(pieces)} pieces, and only {count} of its {announced} cells can be read. In ParaView, apply "
            "Clean to Grid, and save it again."
        )
    return mesh
