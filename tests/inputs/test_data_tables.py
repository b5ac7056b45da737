"""Text tables and workbooks, as programs and people save them."""

import numpy as np
import openpyxl
import pytest
from data_files import assert_plane, field_within, lattice, plane, rows_text, unit_box, whole

from bregman_hpc import InputError

POINTS = lattice(5, 3).reshape(-1, 2)
X, Y, V = *POINTS.T, plane(POINTS)
N, ZERO = np.arange(1, len(X) + 1), 0 * X
CLEAN = rows_text("x,y,value", X, Y, V)
COMSOL = "% Model:  slab.mph\n% Dimension:  2\n% Nodes:  15\n% Length unit:  m\n"
SAVED = {
    "clean": CLEAN,
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "title and empty rows": ("Messung 3, 20 °C,,\n,,\n" + CLEAN.replace("\n", "\n\n") + ",,\n").encode("cp1252"),
    "title with numbers": "Size,5,3\n" + CLEAN,
    "header case and units": CLEAN.replace("x,y,value", ' X [m], "Y (m)" ,Temperature'),
    "a row of units": CLEAN.replace("x,y,value", "x,y,T\nm,m,K"),
    "remarks": CLEAN.replace("\n", ',"ok,\nchecked"\n').replace('value,"ok,\nchecked"', "heat,remark"),
    "two files joined": CLEAN + CLEAN,
    "no header": rows_text("", X, Y, V, separator="  "),
    "unknown names": rows_text("r,z,T", X, Y, V),
    "z is the value": rows_text("x,y,z", X, Y, V),
    "other order": rows_text("value,y,x", V, Y, X),
    "comsol": rows_text(COMSOL + "% y     x     T (K) @ t=0.1", Y, X, V, separator="     "),
    "paraview": rows_text('"T","vtkValidPointMask","Points:0","Points:1","Points:2"', V, ZERO + 1, X, Y, ZERO),
    "paraview in the xz plane": rows_text("Points_0,Points_1,Points_2,T", X, ZERO, Y, V),
    "fluent": rows_text("cellnumber  y-coordinate  x-coordinate  temperature", N, Y, X, V, separator=" "),
    "ansys": rows_text("Node Number\tY Location (m)\tX Location (m)\tTemp (°C)", N, Y, X, V, separator="\t"),
    "tecplot": rows_text('VARIABLES = "Y" "X" "T"\nZONE F=POINT', Y, X, V, separator=" "),
    "savetxt": rows_text("# T [K] y [m] x [m]", V, Y, X, separator=" ", form="{:.18e}"),
    "savetxt with commas above": rows_text("# y, x, T", Y, X, V, separator=" "),
    "savetxt with spaces above": rows_text("# y / m x / m T / K", Y, X, V),
    "pandas": rows_text(",y,x,T", N - 1, Y, X, V),
    "numbered by #": rows_text("#,x,y,T", N, X, Y, V),
    "survey": rows_text("Northing_m,Easting_m,head", Y, X, V),
    "map": rows_text("lat,lon,elevation", Y, X, V),
    "numbered axes": rows_text("x2,x1,u", Y, X, V),
    "twins": CLEAN + rows_text("", X + 1e-16, Y, V * (1 + 1e-9)),
}


def saved(tmp_path, content):
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("name", SAVED)
def test_a_table_as_it_is_saved(name, tmp_path):
    assert "15 values on a grid of 5 x 3" in assert_plane(saved(tmp_path, SAVED[name]), tolerance=1e-8)


def test_keys_choose_the_columns(tmp_path):
    path = saved(tmp_path, rows_text("p (Pa),b,T (K),a,t", X * Y, Y, V, X, ZERO))
    expected = "data.csv: text table, x = 'a', y = 'b', value = 'T (K)'; 15 values on a grid of 5 x 3"
    assert assert_plane(path, columns=["a", "b", "T"]) == expected
    assert assert_plane(path, columns=[4, 2, 3]) == expected
    assert assert_plane(path, columns=["A", "B"], column="T") == expected


@pytest.mark.parametrize("dimension", [1, 3])
def test_other_dimensions(dimension, tmp_path):
    points = lattice(*(4, 3, 2)[:dimension]).reshape(-1, dimension)
    padded = np.pad(points, ((0, 0), (0, 3 - dimension)))
    assert_plane(saved(tmp_path, rows_text("T,Points:0,Points:1,Points:2", plane(points), *padded.T)), dimension)


@pytest.mark.parametrize(
    "text",
    [
        'x,T\n0,"1,200.00"\n1,"2,400,000"',
        "x;T\n0;1.200,00\n1;2.400.000",
        "x;T\n0;1 200,00\n1;2\u202f400\xa0000",
        "x\tT\n0\t1'200.00\n1\t2.4D6",
    ],
)
def test_thousands_separators(text, tmp_path):
    assert whole(saved(tmp_path, text), unit_box(1)).values.tolist() == [1200, 2400000]


def test_the_key_decimal_settles_a_doubt(tmp_path):
    path = saved(tmp_path, "x;T\n0;1,250\n1;2,500")
    assert whole(path, unit_box(1), decimal=",").values.tolist() == [1.25, 2.5]
    assert whole(path, unit_box(1), decimal=".").values.tolist() == [1250, 2500]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "0.1,0.1,NaN\n", ", line 17: holds NaN"),
        (CLEAN + "#DIV/0!,0.1,3\n", ", line 17: '#DIV/0!' is not a plain number"),
        (CLEAN + "0.1,,3\n", ", line 17: a cell is empty"),
        (CLEAN.replace("0,0,1\n", "0,,\n"), ", line 2: a cell is empty"),
        (CLEAN + "0.0,0.0,7\n", r", line 2 and line 17: two values at \(0, 0\)"),
        (rows_text("x,y,T", X, Y, 300 + V / 1000) + "0,0,300.002", ", line 2 and line 17: two values"),
        (CLEAN + "0,1,0,1,2,5\n", ", line 17: has 6 values"),
        (CLEAN + '0.1,0.1,"1,250"\n', ", line 17: '1,250' may have decimals or a thousands separator"),
        (CLEAN + "0.1,0.1,-9999\n", ": holds -9999.*missing = -9999"),
        ("x;y;value\n0;0;1,250\n1;0;2,500\n", ", line 2: '1,250' may have decimals or a thousands separator"),
        ("x,y,a,b\n0,0,1,2\n", ": say which column"),
        (rows_text("T,a,b", V, X, Y), r": .*columns = \["),
        (rows_text("north,a,T", Y, X, V), r": .*columns = \["),
        (rows_text("node,a,T", N, X, V), r": .*columns = \["),
        (rows_text("x,y,value", N, X, Y, V), ": its rows have 4 values, but its header has 3"),
        (rows_text("T,Points:0,Points:1,Points:2", V, X, Y, X * Y), ": its points spread in 3 directions"),
        (rows_text("x [mm],y [mm],T", 1000 * X, 1000 * Y, V), ": .*scale = 0.001"),
        (rows_text("", *plane(lattice(5, 4))), ': .*layout = "image"'),
        ("", ": is empty"),
    ],
)
def test_a_faulty_table_names_the_place_or_the_key(text, message, tmp_path):
    with pytest.raises(InputError, match=f"^data.csv{message}"):
        assert_plane(saved(tmp_path, text))


def test_gaps_and_other_units_on_request(tmp_path):
    assert "1 missing left out" in assert_plane(saved(tmp_path, CLEAN + "0.1,0.1,NaN"), missing="skip")
    assert_plane(saved(tmp_path, CLEAN + "0.1,0.1,-9999"), missing=-9999)
    assert_plane(saved(tmp_path, rows_text("x,y,T", 1000 * X, 1000 * Y, V)), scale=1e-3)


@pytest.mark.parametrize("title", ["", "Camera;A655\nEmissivity;0,95;Distance;1,5\n\n"])
@pytest.mark.parametrize("sizes", [(5, 4), (3, 3)])
def test_a_cameras_matrix(title, sizes, tmp_path):
    values = plane(lattice(*sizes))
    for layout, matrix in {"image": values.T[::-1], "yx": values.T, "xy": values}.items():
        text = rows_text("", *matrix.T, separator=";").replace(".", ",")
        assert_plane(saved(tmp_path, title + text), layout=layout)
    data = whole(saved(tmp_path, "1,2\n3,4"), [[0, 0], [1, 1]], layout="image", extent=[[0, 2], [-1, 1]])
    assert field_within(data, unit_box(2))(np.array([[0.0, 1], [1, 0]])).tolist() == [1, 2.5]


@pytest.mark.parametrize("first", ["n/a,2,3,4", ",2,3,4", "#DIV/0!,2,3,4", "about 1,2,3,4", "0,1,2,3"])
def test_a_matrix_neither_loses_nor_gains_a_first_row(first, tmp_path):
    with pytest.raises(InputError, match=r"line 1|no value at the point \(0, 1\)|numbers the columns"):
        whole(saved(tmp_path, first + "\n5,7,6,8\n9,8,7,6"), unit_box(2), layout="image")


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
    book.active.append(["Notes on the survey"])
    sheet = book.create_sheet("Plate")
    for row in [["Survey", 2026], [], [None, "T", "y (m)", "x (m)"]]:
        sheet.append(row)
    for i, (x, y, v) in enumerate(zip(X, Y, V, strict=True)):
        sheet.append([None, v, y, str(x).replace(".", ",") if i % 2 else x])
    book.save(path)
    assert "sheet 'Plate', x = 'x (m)'" in assert_plane(path)
    book.copy_worksheet(sheet)["B5"] = "#N/A"
    book.save(path)
    assert_plane(path, sheet="plate")
    with pytest.raises(InputError, match="say which sheet.*Plate, Plate Copy"):
        assert_plane(path)
    with pytest.raises(InputError, match="data.xlsx, row 5: holds #N/A"):
        assert_plane(path, sheet=3)


@pytest.mark.parametrize("name", ["time", "t", "Time (s)", "Zeit", "sim_time", "elapsedTime", "hour", "age [d]"])
def test_a_time_is_never_a_coordinate(name, tmp_path):
    np.savez(tmp_path / "a.npz", **{name: [0, 0.5, 1], "values": [1, 2, 3]})
    table = saved(tmp_path, f"{name},temperature\n0,1\n0.5,2\n1,3\n")
    for path, keys in [(table, {}), (table, {"columns": [1, 2]}), (tmp_path / "a.npz", {})]:
        with pytest.raises(InputError, match="is named as a time, and a time is never a coordinate"):
            whole(path, unit_box(1), **keys)
