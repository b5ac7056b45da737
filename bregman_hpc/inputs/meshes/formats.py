"""The table of mesh formats."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bregman_hpc.errors import InputError
from bregman_hpc.inputs import guard
from bregman_hpc.inputs.meshes import abaqus, dolfin, exodus, gmsh, med, others, xdmf
from bregman_hpc.inputs.meshes.raw import RawMesh
from bregman_hpc.inputs.spec.companions import with_companions
from bregman_hpc.inputs.spec.files import shown_name

READERS: dict[str, Callable[[Path], RawMesh]] = {
    **dict.fromkeys([".xdmf", ".xmf"], xdmf.read),
    **dict.fromkeys([".xml", ".xml.gz"], dolfin.read),
    **dict.fromkeys([".e", ".exo", ".ex2", ".exii", ".g", ".gen"], exodus.read),
    ".inp": abaqus.read,
    **dict.fromkeys([".med", ".rmed"], med.read),
    **dict.fromkeys([".vtu", ".vtk"], others.read_vtk_mesh),
    **dict.fromkeys(others.FORMATS, others.read),
}


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the user's name for a file in front of a complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{shown_name(path)}: {str(error).removeprefix(f'{path}: ')}") from None


def read_raw(path: Path, tags_of: RawMesh | None = None) -> RawMesh:
    """A mesh, or a file of tags that belongs to the mesh `tags_of`."""
    reader = _reader(path)
    if reader is gmsh.read:  # our own code, whose time and memory are linear in the file's size
        guard.require_room([path])
        mesh = guard.translated(reader, path)
    elif reader is dolfin.read and tags_of:
        mesh = guard.guarded(guard.require_room([path]), dolfin.read_markers, path, tags_of)
    else:
        guard.require_room([path])
        size = guard.require_room(with_companions(path))
        mesh = guard.guarded(size, _read_plausible, reader, path, size)
    mesh.require_sound()
    return mesh


def _read_plausible(reader: Callable[[Path], RawMesh], path: Path, size: int) -> RawMesh:
    """No compression gets a vertex or a cell into less than a bit; such arrays were announced and never written."""
    mesh = reader(path)
    if max([len(mesh.points), *(len(block.nodes) for block in mesh.blocks)]) > 8 * size:
        raise MemoryError
    return mesh


def _reader(path: Path) -> Callable[[Path], RawMesh]:
    """A Gmsh file may have any name. Those of ANSYS share its usual one."""
    try:
        with path.open("rb") as stream:
            head = stream.read(40000)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    suffix = others.suffix_of(path)
    if not head.strip():
        raise InputError("is empty. Copy or export it again.")
    if gmsh.is_msh(head) or (suffix == ".msh" and not head.lstrip().startswith(b"(")):
        return gmsh.read
    if suffix not in READERS:
        raise InputError(
            "is not a Gmsh mesh, and has the suffix of no other format. Make one with: gmsh -2 -format msh41 FILE.geo, "
            f"or export the mesh as one of {' '.join(READERS)}"
        )
    return READERS[suffix]
