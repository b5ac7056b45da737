"""Small meshes, and writers for the formats that meshio cannot write with their tags."""

from itertools import permutations, product

import numpy as np
from support import DATA

from bregman_hpc.inputs.meshes.reading import mesh_of
from bregman_hpc.inputs.spec.spec import Spec


def box(dimension, n=2, low=0.0, size=1.0):
    """Points and simplices of a cube with n boxes along each side."""
    grid = np.array(list(product(range(n + 1), repeat=dimension)))
    strides = (n + 1) ** np.arange(dimension)[::-1]
    starts = np.flatnonzero((grid < n).all(axis=1))
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    return low + size * grid / n, (starts[:, None, None] + paths).reshape(-1, dimension + 1)


def together(first, second):
    return np.vstack([first[0], second[0]]), np.vstack([first[1], second[1] + len(first[0])])


def facets_at(points, cells, x):
    """The facets in the plane at x, each with its cell and the corner opposite."""
    on = points[cells, 0] == x
    rows = np.flatnonzero(on.sum(axis=1) == cells.shape[1] - 1)
    return cells[rows][on[rows]].reshape(len(rows), -1), rows, on[rows].argmin(axis=1)


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def msh(path, points, cells, groups=None, more=""):
    """MSH 2.2. As in Gmsh, an element is written once for each of its named `groups`."""
    named = list(enumerate((groups or {}).items(), 1))
    blocks = [(0, cells), *((tag, rows) for tag, (_, rows) in named)]
    elements = [[[15, 1, 2, 4][len(row) - 1], 2, tag, 1, *(row + 1)] for tag, rows in blocks for row in rows]
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    names = lines([rows.shape[1] - 1, tag, f'"{name}"'] for tag, (name, rows) in named)
    path.write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(named)}\n{names}$EndPhysicalNames\n"
        f"$Nodes\n{len(points)}\n{lines([i, *x] for i, x in enumerate(points, 1))}$EndNodes\n"
        f"$Elements\n{len(elements)}\n{lines([i, *row] for i, row in enumerate(elements, 1))}$EndElements\n{more}"
    )
    return path


def read(path, settings=""):
    """The mesh of a problem whose file goes on in [mesh] with these settings."""
    problem = path.with_name("problem.toml")
    problem.write_text(f"target.value = 1\n[mesh]\nfile = '{path.name}'\n{settings}")
    return mesh_of(Spec.read(problem))


def read_stored(name):
    """One of the tests' own mesh files."""
    return mesh_of(Spec("stored", {"target": {"value": 1}, "mesh": {"file": name}}, DATA / "meshes").checked())


class Halves:
    """A cube whose half x < 0.5 is part 1 or west, whose other half is 2 or east, and whose side x = 0 is 7 or left.

    Each writer returns the file and the settings that it needs.
    """

    def __init__(self, folder, dimension):
        self.folder, self.dimension = folder, dimension
        self.points, cells = box(dimension)
        cells = np.random.default_rng(0).permuted(cells, axis=1)
        self.cells = cells[np.argsort(self.points[cells, 0].mean(axis=1))]
        self.tags = 1 + (self.points[self.cells, 0].mean(axis=1) > 0.5)
        self.left, self.owners, self.opposite = facets_at(self.points, self.cells, 0)
        self.types = ["vertex", "line", "triangle", "tetra"][dimension - 1 : dimension + 1][::-1]

    def gmsh(self):
        groups = {"west": self.cells[self.tags == 1], "east": self.cells[self.tags == 2], "left": self.left}
        return msh(self.folder / "m.msh", self.points, self.cells, groups), ""

    def meshio(self, name="m.vtu", array="material", shift=0, **options):
        import meshio

        mesh = meshio.Mesh(
            np.pad(self.points, [(0, 0), (0, 3 - self.dimension)]),
            list(zip(self.types, (self.cells, self.left), strict=True)),
            cell_data={array: [self.tags + shift, np.full(len(self.left), 7 + shift)]},
        )
        mesh.cell_tags = {-9: ["west", "body"], -8: ["east", "body"], -3: ["left"]}
        mesh.write(self.folder / name, **options)
        return self.folder / name, ""

    def vtu(self):
        return self.meshio()

    def text_vtu(self):
        return self.meshio(binary=False)

    def vtk(self):
        return self.meshio("m.vtk")

    def medit(self):
        return self.meshio("m.mesh")

    def netgen(self):
        return self.meshio("m.vol", "netgen:index")

    def mixed_xdmf(self):
        return self.meshio("m.xdmf", "gmsh:physical")

    def med(self):
        return self.meshio("m.med", "cell_tags", shift=-10)

    def cashocs(self):
        """The file of boundaries has its own numbering of vertices here, as some converters leave it."""
        import meshio

        last = len(self.points) - 1
        meshio.write_points_cells(self.folder / "m.xdmf", self.points, [(self.types[0], self.cells)])
        for name, points, kind, rows, tags in [
            ("subdomains", self.points, self.types[0], self.cells[::-1], self.tags[::-1]),
            ("boundaries", self.points[::-1], self.types[1], last - self.left, np.full(len(self.left), 7)),
        ]:
            meshio.write_points_cells(self.folder / f"m_{name}.xdmf", points, [(kind, rows)], cell_data={name: [tags]})
        (self.folder / "m_physical_groups.json").write_text('{"dx": {"west": 1, "east": 2}, "ds": {"left": 7}}')
        return self.folder / "m.xdmf", (
            "regions.file = 'm_subdomains.xdmf'\nboundaries.file = 'm_boundaries.xdmf'\n"
            "names.file = 'm_physical_groups.json'\n"
        )

    def dolfinx(self):
        def item(array):
            return f'<DataItem Dimensions="{len(array)} {array.shape[1]}" Format="XML">{lines(array)}</DataItem>'

        def topology(rows):
            kind = ["PolyVertex", "PolyLine", "Triangle", "Tetrahedron"][rows.shape[1] - 1]
            return f'<Topology TopologyType="{kind}" NodesPerElement="{rows.shape[1]}">{item(rows)}</Topology>'

        grids = [f'{topology(self.cells)}<Geometry GeometryType="XY">{item(self.points)}</Geometry>']
        for name, rows, tags in ("ct", self.cells, self.tags), ("ft", self.left, np.full(len(self.left), 7)):
            grids.append(
                f'<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>{topology(rows)}'
                f'<Attribute Name="{name}" Center="Cell">{item(tags[:, None])}</Attribute>'
            )
        body = "".join(f'<Grid GridType="Uniform">\n{grid}</Grid>\n' for grid in grids)
        path = self.folder / "m.xdmf"
        path.write_text(f'<Xdmf xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>\n{body}</Domain></Xdmf>\n')
        return path, ""

    def fenics_xdmf(self):
        path, _ = self.dolfinx()
        include = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
        text = path.read_text().replace(include, '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>')
        path.write_text('<?xml version="1.0"?>\n<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>\n' + text)
        return path, ""

    def dolfin(self, facets="collection"):
        def items(tag, keys, rows):
            pairs = ([f'{key}="{x}"' for key, x in zip(keys, row, strict=False)] for row in rows)
            return lines([f"<{tag}", *row, "/>"] for row in pairs)

        def function(dimension, values):
            entities = items("entity", ["index", "value"], enumerate(values))
            return f'<mesh_function type="uint" dim="{dimension}" size="{len(values)}">\n{entities}</mesh_function>'

        d, kind = self.dimension, ["interval", "triangle", "tetrahedron"][self.dimension - 1]
        vertices = items("vertex", ["index", *"xyz"], ([i, *x] for i, x in enumerate(self.points)))
        cells = items(kind, ["index", "v0", "v1", "v2", "v3"], ([i, *row] for i, row in enumerate(self.cells)))
        ordered = np.sort(self.cells, axis=1)
        if facets == "collection":
            _, owners, opposite = facets_at(self.points, ordered, 0)
            rows = [(cell, 1 - i if d == 1 else i, 7) for cell, i in zip(owners, opposite, strict=True)]
            values = items("value", ["cell_index", "local_entity", "value"], rows)
            markers = f'<mesh_value_collection dim="{d - 1}" size="{len(rows)}">{values}</mesh_value_collection>'
        else:
            met = list(dict.fromkeys(tuple(np.delete(row, i)) for row in ordered for i in range(d + 1)))
            order = sorted(met) if facets == "sorted" else met
            markers = function(d - 1, [0 if self.points[list(row), 0].any() else 7 for row in order])
        for name, body in {
            "m": f'<mesh celltype="{kind}" dim="{d}">\n<vertices size="{len(self.points)}">\n{vertices}</vertices>\n'
            f'<cells size="{len(self.cells)}">\n{cells}</cells>\n</mesh>',
            "m_physical_region": function(d, self.tags),
            "m_facet_region": markers,
        }.items():
            (self.folder / f"{name}.xml").write_text(f'<?xml version="1.0"?>\n<dolfin>\n{body}\n</dolfin>\n')
        return self.folder / "m.xml", "regions = 'm_physical_region.xml'\nboundaries = 'm_facet_region.xml'\n"

    def old_dolfin(self):
        return self.dolfin("as met")

    def new_dolfin(self):
        return self.dolfin("sorted")

    def exodus(self, shell=False):
        """Classic NetCDF, from SciPy's writer."""
        from scipy.io import netcdf_file

        side_opposite = {1: [2, 1], 2: [2, 3, 1], 3: [2, 3, 1, 4]}[self.dimension]
        points = np.pad(self.points, [(0, 0), (0, int(shell))])
        arrays = {f"coord{axis}": x for axis, x in zip("xyz", points.T, strict=False)} | {
            "eb_prop1": [2, 1],
            "eb_names": np.array(["east", "west"], "S8").view("S1").reshape(2, 8),
            "connect1": self.cells[self.tags == 2] + 1,
            "connect2": self.cells[self.tags == 1] + 1,
            "ss_prop1": [7],
            "ss_names": np.array(["left"], "S8").view("S1").reshape(1, 8),
            "elem_ss1": self.owners + len(self.cells) // 2 + 1,
            "side_ss1": np.take(side_opposite, self.opposite) + 2 * shell,
        }
        with netcdf_file(self.folder / "m.e", "w") as file:
            for name, values in arrays.items():
                values = np.asarray(values)
                for axis, size in enumerate(values.shape):
                    file.createDimension(f"{name}_{axis}", size)
                kind = {"i": "i", "f": "d", "S": "c"}[values.dtype.kind]
                item = file.createVariable(name, kind, [f"{name}_{axis}" for axis in range(values.ndim)])
                item[:] = values
                if name.startswith("connect"):
                    item.elem_type = ["BAR2", "TRI3", "TETRA4"][self.dimension - 1]
        return self.folder / "m.e", ""

    def exodus_shell(self):
        return self.exodus(shell=True)

    def abaqus(self, surface=False):
        """As Abaqus/CAE writes a heat transfer model: one part, placed by its instance."""
        half, kind = len(self.cells) // 2, ["DC1D2", "DC2D3", "DC3D4"][self.dimension - 1]
        left = "*Nset, nset=left, instance=P-1\n" + lines([10 * np.unique(self.left) + 10], ", ")
        if surface:
            faces = np.take({2: [2, 3, 1], 3: [3, 4, 2, 1]}[self.dimension], self.opposite)
            left = "".join(f"*Elset, elset=_left_{e}, internal, instance=P-1\n{e + 1},\n" for e in self.owners)
            left += "*Surface, type=ELEMENT, name=left\n"
            left += lines(([f"_LEFT_{e}", f"S{face}"] for e, face in zip(self.owners, faces, strict=True)), ", ")
        path = self.folder / "m.inp"
        path.write_text(
            "*Heading\n** Job name: heat\n*Part, name=P\n*Node\n"
            + lines(([10 * i, x[0] - 4, *x[1:]] for i, x in enumerate(self.points, 1)), ", ")
            + f"*Element, type={kind}\n"
            + lines(([i, *(10 * row + 10)] for i, row in enumerate(self.cells, 1)), ", ")
            + f"*Elset, elset=west, generate\n1, {half}, 1\n*ELSET,ELSET=east\n"
            + lines([range(half + 1, 2 * half + 1)], ", ")
            + "*End Part\n*Assembly, name=A\n*Instance, name=P-1, part=P\n4., 0., 0.\n*End Instance\n"
            + f"{left}*End Assembly\n"
        )
        return path, ""

    def abaqus_surface(self):
        return self.abaqus(surface=True)
