"""Another solver's field, and the files that travel with it."""

import h5py
import meshio
import numpy as np
import pytest
from data_files import assert_plane, field_within, lattice, plane, unit_box, whole
from scipy.spatial import Delaunay
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkStringArray
from vtkmodules.vtkCommonDataModel import VTK_QUADRATIC_TETRA, vtkImageData
from vtkmodules.vtkFiltersCore import vtkArrayCalculator
from vtkmodules.vtkFiltersSources import vtkCellTypeSource
from vtkmodules.vtkIOLegacy import vtkDataSetWriter
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter, vtkXMLUnstructuredGridWriter

from bregman_hpc import InputError
from bregman_hpc.inputs.spec.files import require_readable, shown_name, stored

pytestmark = pytest.mark.usefixtures("in_process")
SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
HALVES = np.array([[0, 1, 2], [0, 2, 3]])
CUBE = np.vstack([np.column_stack([SQUARE, [z] * 4]) for z in (0, 1)])
MIDDLES = np.array([[0.5, 0], [1, 0.5], [0.5, 0.5], [0.5, 1], [0, 0.5]])
MESHES = {
    "lines": (np.array([[0.0], [1], [0.3]]), [("line", [[0, 2], [2, 1]])]),
    "triangles and facets": (SQUARE, [("line", [[0, 1]]), ("triangle", HALVES)]),
    "quadratic": (np.vstack([SQUARE, MIDDLES]), [("triangle6", [[0, 1, 2, 4, 5, 6], [0, 2, 3, 6, 7, 8]])]),
    "quad": (SQUARE, [("quad", [[0, 1, 2, 3]])]),
    "tetrahedra": (CUBE, [("tetra", Delaunay(CUBE).simplices)]),
    "slanted hexahedron": (CUBE + (CUBE - 0.5) * CUBE[:, 2:], [("hexahedron", [range(8)])]),
    "slanted quad": (SQUARE * [[1], [2], [3], [1]], [("quad", [[0, 1, 2, 3]])]),
    "hexahedron": (CUBE, [("hexahedron", [range(8)])]),
    "wedges": (CUBE, [("wedge", [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]])]),
}


def in_space(points):
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf"])
@pytest.mark.parametrize("name", MESHES)
def test_cells_of_every_kind(name, suffix, tmp_path):
    points, cells = MESHES[name]
    vector = np.column_stack([0 * plane(points), plane(points), 0 * plane(points)])
    path = tmp_path / f"a.{suffix}"
    meshio.write_points_cells(path, in_space(points), cells, {"T": plane(points), "U": vector})
    assert_plane(path, points.shape[1], name="T")
    assert_plane(path, points.shape[1], name="U:1")
    with pytest.raises(InputError, match="say which field.*T, U"):
        assert_plane(path, points.shape[1])


def test_its_own_cells_count_and_not_a_triangulation(tmp_path):
    path, centre = tmp_path / "a.vtu", np.array([[0.5, 0.5]])
    for cells, expected in ((HALVES, 0.5), ((HALVES + 1) % 4, 0)):
        meshio.write_points_cells(path, in_space(SQUARE)[:, [0, 2, 1]], [("triangle", cells)], {"T": [0.0, 0, 1, 0]})
        assert field_within(whole(path, unit_box(2)), unit_box(2))(centre) == expected
    meshio.write_points_cells(path, in_space(SQUARE), MESHES["quad"][1], {"T": [0.0, 0, 1, 0]})
    assert field_within(whole(path, unit_box(2)), unit_box(2))(centre) == 0.25
    meshio.write_points_cells(path, in_space(SQUARE), [("triangle", HALVES[:1])], {"T": plane(SQUARE)})
    assert whole(path, unit_box(2)).coverage(np.array([[0.6, 0.4], [0.4, 0.6]])).tolist() == [True, False]


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_values_by_cell(suffix, tmp_path):
    path, cells = tmp_path / f"a.{suffix}", MESHES["triangles and facets"][1]
    meshio.write_points_cells(path, in_space(SQUARE), cells, cell_data={"k": [[9.0], [45.0, 0.3]]})
    field = field_within(whole(path, unit_box(2)), unit_box(2))
    assert field(np.array([[0.51, 0.5], [0.49, 0.5], [0, 1]])).tolist() == [45, 0.3, 0.3]
    assert field.count == 2


def test_two_meshes_of_a_disc_cover_each_other(tmp_path):
    def circle(n):
        return np.column_stack([np.cos(2 * np.pi * np.arange(n) / n), np.sin(2 * np.pi * np.arange(n) / n)])

    points, box = np.vstack([circle(40), [0, 0]]), [[-1, -1], [1, 1]]
    cells = [("triangle", Delaunay(points).simplices)]
    meshio.write_points_cells(tmp_path / "a.vtu", in_space(points), cells, {"T": plane(points)})
    data = whole(tmp_path / "a.vtu", box)
    np.testing.assert_allclose(field_within(data, box)(circle(57)), plane(circle(57)), atol=0.012)
    assert not data.coverage(1.05 * circle(57)).any()


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZMA"])
@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "Raw"])
def test_a_vtu_in_pieces_as_vtk_writes_it(mode, compressor, tmp_path):
    source, writer = vtkCellTypeSource(), vtkXMLUnstructuredGridWriter()
    source.SetCellType(VTK_QUADRATIC_TETRA)
    source.SetBlocksDimensions(4, 2, 2)
    formula = vtkArrayCalculator(function="1 + 2*p[0] - 3*p[1] + 5*p[2]", result_array_name="T")
    formula.AddCoordinateVectorVariable("p")
    formula.SetInputConnection(source.GetOutputPort())
    writer.SetInputConnection(formula.GetOutputPort())
    getattr(writer, f"SetDataModeTo{mode.replace('Raw', 'Appended')}")()
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.SetEncodeAppendedData(mode != "Raw")
    writer.SetNumberOfPieces(2)
    writer.SetBlockSize(512)
    writer.SetFileName(str(tmp_path / "a.vtu"))
    writer.Write()
    data = whole(tmp_path / "a.vtu", [[0, 0, 0], [4, 2, 2]], name="T")
    points = lattice(6, 4, 4).reshape(-1, 3) * [4, 2, 2]
    np.testing.assert_allclose(field_within(data, [[0, 0, 0], [4, 2, 2]])(points), plane(points), atol=1e-9)


def item(name, shape):
    return f'<DataItem Dimensions="{shape}" Format="HDF">a.h5:/{name}</DataItem>'


MESH = (
    f'<Topology TopologyType="Triangle" NumberOfElements="2">{item("cells", "2 3")}</Topology>'
    f'<Geometry GeometryType="XY">{item("points", "4 2")}</Geometry>'
)


def save_fenics(folder, grids):
    order = np.array([2, 0, 3, 1])
    with h5py.File(folder / "a.h5", "w") as file:
        file.update(points=SQUARE, cells=HALVES, T0=np.zeros((4, 1)), T1=plane(SQUARE)[:, None])
        file.update(dofs=order[HALVES].reshape(-1, 1), vector=plane(SQUARE)[np.argsort(order), None])
    (folder / "a.xdmf").write_text(
        '<?xml version="1.0"?><!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>'
        f'<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>{grids}</Domain></Xdmf>'
    )
    return folder / "a.xdmf"


def test_a_time_series_and_a_checkpoint_of_fenics(tmp_path):
    include = "<xi:include xpointer=\"xpointer(/Xdmf/Domain/Grid[@GridType='Uniform'][1]/*[self::Topology])\"/>"
    steps = "".join(
        f'<Grid>{include}<Time Value="{i / 2}"/><Attribute Name="T">{item(f"T{i}", "4 1")}</Attribute></Grid>'
        for i in range(2)
    )
    path = save_fenics(tmp_path, f'<Grid Name="mesh">{MESH}</Grid><Grid CollectionType="Temporal">{steps}</Grid>')
    assert "time 0.5" in assert_plane(path, index=1)
    with pytest.raises(InputError, match="2 time steps of 'T'.*index"):
        assert_plane(path)
    kind = 'ItemType="FiniteElementFunction" ElementFamily="CG" Center="Other" AttributeType="Scalar"'
    function = f'<Attribute Name="T" {kind}>{item("dofs", "6 1")}{item("vector", "4 1")}</Attribute>'
    assert_plane(save_fenics(tmp_path, f"<Grid>{MESH}{function}</Grid>"))


def test_companions_travel_with_their_files(tmp_path):
    user, first, second = (tmp_path / name for name in ("user", "first", "second"))
    for folder in (user / "parts", first, second):
        folder.mkdir(parents=True)
    save_fenics(user, f'<Grid>{MESH}<Attribute Name="T" Center="Node">{item("T1", "4 1")}</Attribute></Grid>')
    for i in range(2):
        corners = SQUARE[HALVES[i]]
        piece = meshio.Mesh(in_space(corners), [("triangle", [[0, 1, 2]])], {"T": plane(corners)})
        piece.write(user / f"parts/{i}.vtu")
    (user / "parts/a.pvtu").write_text('<VTKFile><Piece Source="0.vtu"/><Piece Source="1.vtu"/></VTKFile>')
    (user / "a.pvd").write_text('<VTKFile><DataSet timestep="0" file="parts/a.pvtu"/></VTKFile>')
    np.save(user / "a.npy", plane(lattice(2, 2)))
    entries = [{"file": name} for name in ("a.xdmf", "a.pvd", "a.npy")]
    sections = stored(user, {"state": {"velocity": entries}}, first, write=True)
    assert stored(first, sections, second, write=True) == sections
    for entry, original in zip(sections["state"]["velocity"], entries, strict=True):
        assert shown_name(entry) == original["file"]
        assert assert_plane(second / entry["file"]).startswith(original["file"])
    assert len(meshio.read(second / sections["state"]["velocity"][0]["file"]).points) == 4
    with h5py.File(user / "a.h5", "r+") as file:
        file["T1"][0] = 7
    assert stored(user, {"state": {"velocity": entries}}, first, write=False) != sections


@pytest.mark.parametrize(("other", "message"), [("../a.h5", "outside its folder"), ("b.h5", "needs the file 'b.h5'")])
def test_a_companion_lies_in_the_folder_of_its_file(other, message, tmp_path):
    (tmp_path / "user").mkdir()
    text = save_fenics(tmp_path, f"<Grid>{MESH}</Grid>").read_text()
    (tmp_path / "user/a.xdmf").write_text(text.replace("a.h5", other))
    with pytest.raises(InputError, match=f"p.toml: a.xdmf: .*{message}"):
        require_readable("p.toml", tmp_path / "user", {"mesh": {"file": "a.xdmf"}})


@pytest.mark.parametrize("ghost", [1, 32])
def test_ghost_and_hidden_cells_are_no_data(ghost, tmp_path):
    points, cells = in_space(np.vstack([SQUARE, [3, 3]])), [("triangle", [[0, 1, 4], *HALVES])]
    marks = {"vtkGhostType": [np.array([ghost, 0, 0], np.uint8)]}
    meshio.write_points_cells(
        tmp_path / "a.vtu", points, cells, {"T": [*plane(SQUARE), 0]}, marks | {"k": [[0.0, 2, 3]]}
    )
    assert_plane(tmp_path / "a.vtu", name="T")
    assert whole(tmp_path / "a.vtu", unit_box(2), name="k").values.tolist() == [2, 3]


@pytest.mark.parametrize(("writer", "name"), [(vtkXMLImageDataWriter, "a.vti"), (vtkDataSetWriter, "a.vtk")])
def test_a_structured_grid_with_words_beside_its_numbers(writer, name, tmp_path):
    image, words = vtkImageData(dimensions=(4, 3, 1), spacing=(1 / 3, 0.5, 1)), vtkStringArray(name="case")
    words.InsertNextValue("run 7")
    image.GetFieldData().AddArray(words)
    image.GetPointData().SetScalars(numpy_to_vtk(plane(lattice(4, 3)).T.ravel(), deep=True))
    writer(file_name=str(tmp_path / name), input_data=image).Write()
    assert_plane(tmp_path / name, tolerance=1e-5 if name == "a.vtk" else 1e-12)


def test_a_legacy_text_that_is_cut_short(tmp_path):
    path = tmp_path / "a.vtk"
    meshio.write_points_cells(path, in_space(SQUARE), [("triangle", HALVES)], {"T": plane(SQUARE)}, binary=False)
    assert_plane(path)
    path.write_text(path.read_text().rstrip().rpartition(" ")[0])
    with pytest.raises(InputError, match="a.vtk: cannot be read whole"):
        assert_plane(path)
