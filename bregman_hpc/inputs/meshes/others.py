"""VTK's formats, and those that meshio reads well."""

from pathlib import Path

import numpy as np

from bregman_hpc.inputs.meshes.raw import NodeSet, RawMesh, SimplexBlock, not_simplices
from bregman_hpc.inputs.vtk_file import read_vtk

# meshio's module and the format's name, by suffix.
FORMATS = {
    suffix: (module, name)
    for suffixes, module, name in [
        (".mesh .meshb", "medit", "Medit"),
        (".vol .vol.gz", "netgen", "Netgen"),
        (".bdf .nas .fem", "nastran", "Nastran"),
        (".su2", "su2", "SU2"),
        (".msh", "ansys", "ANSYS"),
        (".avs", "avsucd", "AVS-UCD"),
        (".cgns", "cgns", "CGNS"),
        (".f3grid", "flac3d", "FLAC3D"),
        (".h5m", "h5m", "MOAB"),
        (".hmf", "hmf", "HMF"),
        (".mdpa", "mdpa", "Kratos"),
        (".post .dato", "permas", "PERMAS"),
        (".dat .tec", "tecplot", "Tecplot"),
        (".ugrid", "ugrid", "UGRID"),
        (".obj", "obj", "OBJ"),
        (".off", "off", "OFF"),
        (".ply", "ply", "PLY"),
        (".stl", "stl", "STL"),
        (".wkt", "wkt", "WKT"),
    ]
    for suffix in suffixes.split()
}
_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "tetra": 4, "polygon": 3}
_CORNERS |= {"VTK_LAGRANGE_CURVE": 2, "VTK_LAGRANGE_TRIANGLE": 3, "VTK_LAGRANGE_TETRAHEDRON": 4}


def suffix_of(path: Path) -> str:
    return "".join(path.suffixes[-2:] if path.suffix.lower() == ".gz" else [path.suffix]).lower()


def simplices(kind: str, nodes: np.ndarray) -> np.ndarray:
    """The nodes of cells of one of meshio's types."""
    if kind not in _CORNERS or nodes.shape[1] != _CORNERS[kind]:
        raise not_simplices(kind)
    return nodes.astype(np.int64)


def read(path: Path) -> RawMesh:
    import meshio

    module, kind = FORMATS[suffix_of(path)]
    # meshio.read itself would end the process on an error.
    source = getattr(meshio, module).read(str(path))
    mesh = RawMesh(kind, source.points)
    for i, block in enumerate(source.cells):
        if not len(block):
            continue
        nodes = simplices(block.type, block.data)
        mesh.blocks.append(SimplexBlock(nodes, arrays={name: arrays[i] for name, arrays in source.cell_data.items()}))
        for name, rows in source.cell_sets.items():
            mesh.add_named(name, nodes[np.asarray(rows[i], int)])
    mesh.names |= _names(source.field_data or {})
    mesh.node_sets = [NodeSet(np.asarray(nodes, int), name) for name, nodes in source.point_sets.items()]
    if module == "netgen" and (source.info or {}).get("netgen:identifications") is not None:
        mesh.periodic = source.info["netgen:identifications"][:, :2].ravel().astype(int) - 1
    return mesh


def read_vtk_mesh(path: Path) -> RawMesh:
    grid, start = read_vtk(path), 0
    mesh = RawMesh(path.suffix[1:].upper(), grid.points, names=_names(grid.field_data))
    for kind, nodes in grid.cells:
        arrays = {name: values[start : start + len(nodes)] for name, values in grid.cell_data.items()}
        mesh.blocks.append(SimplexBlock(simplices(kind, nodes), arrays=arrays))
        start += len(nodes)
    return mesh


def _names(field_data: dict[str, np.ndarray]) -> dict[tuple[int, str], int]:
    """meshio keeps a part's tag and dimension under its name."""
    pairs = {name: np.asarray(entry) for name, entry in field_data.items() if np.shape(entry) == (2,)}
    return {(int(pair[1]), name): int(pair[0]) for name, pair in pairs.items() if pair.dtype.kind in "iu"}
