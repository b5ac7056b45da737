"""Tables of sensors' readings."""

import datetime

import netCDF4
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from bregman_hpc import InputError
from bregman_hpc.inputs.data.sensors import read_sensors
from bregman_hpc.inputs.spec.checks import table
from bregman_hpc.inputs.spec.data_keys import SENSOR_FILE
from bregman_hpc.inputs.spec.spec import Spec

pytestmark = pytest.mark.usefixtures("in_process")
WHERE = {"TC1": [0.1, 0.2], "Tc2": [0.3, 0.4]}
POINTS = list(WHERE.values())


@pytest.fixture
def read(tmp_path):
    def call(text=None, file="log.csv", dimension=2, **keys):
        if text is not None:
            (tmp_path / file).write_text(text)
        return read_sensors(Spec("p.toml", {}, tmp_path), table(SENSOR_FILE)({"file": file, **keys}), dimension)

    return call


def test_a_row_for_each_reading(read):
    found = read(
        "Test 4\nSensor;T (°C);y [m];x [m];t [min];Sigma\nA;;0,2;0,1;0;\n#2;20,5;0,4;0,3;1;0,1\n\n#2;21;0,4;0,3;2;0,2\n"
        "B;n/a;1;1;3;0,1"
    )
    assert found.points.tolist() == [[0.3, 0.4]] * 2
    assert (found.values.tolist(), found.sigma.tolist(), found.times.tolist()) == ([20.5, 21], [0.1, 0.2], [1, 2])
    assert (found.names, list(found.places)) == (["#2", "#2"], ["log.csv, line 4", "log.csv, line 6"])
    assert "t = 't [min]' (not converted)" in found.description
    assert found.description.endswith("2 empty skipped (line 3; line 7)")


@pytest.mark.parametrize("header", ["", "x,y,T\n", "x,y,value\n", "east,north,head\n", "a,b,c\n"])
def test_the_least_table(header, read):
    found = read(header + "0.1,0.2,7\n0.1,0.2,8\n")
    assert (found.points.tolist(), found.values.tolist()) == ([[0.1, 0.2]] * 2, [7, 8])
    assert found.sigma is found.times is found.names is None


def test_one_sensor_in_one_dimension(read):
    found = read("id,x,T\n7,0.5,3", dimension=1)
    assert (found.points.tolist(), found.values.tolist(), found.names) == ([[0.5]], [3], ["7"])


@pytest.mark.parametrize(
    ("first", "second", "keys"),
    [
        ("0", "90", {}),
        ("23:59:00", "00:00:30", {}),
        ("11:59:00 AM", "12:00:30 PM", {}),
        ("2026-03-29T01:59:00+01:00", "2026-03-29T03:00:30+02:00", {}),
        ("2025-12-31 23:59:00.25", "2026-01-01 00:00:30.25", {}),
        ("31.01.2026 23:59", "01.02.2026 00:00:30", {}),
        ("01/02/2026 10:00:00", "01/02/2026 10:01:30", {}),
        ("28-Feb-2026 23:59:00", "1 March 2026 00:00:30", {}),
        ("00:10", "01:40", {"time_format": "%M:%S"}),
    ],
)
def test_a_loggers_file(first, second, keys, read, tmp_path):
    text = f"Logger 7,2026-01-01,10:00:00\nScan,Time,Tc2 (C),TC1 (C),Battery\n1,{first},1,2,12\n2,{second},,4,12\n"
    (tmp_path / "where.csv").write_text("name,y,x\nTC1,0.2,0.1\nTc2,0.4,0.3\n")
    for positions in (WHERE, {"file": "where.csv"}):
        found = read(text, positions=positions, **keys)
        assert found.points.tolist() == [POINTS[1], POINTS[0], POINTS[0]]
        assert (found.values.tolist(), found.times.tolist()) == ([1, 2, 4], [0, 0, 90])
        assert (found.names, found.places[2]) == (["Tc2", "TC1", "TC1"], "log.csv, line 4, column TC1")
        assert "not used: 'Scan'; 'Battery'" in found.description
        assert (f"seconds since {first}" in found.description) == (first != "0")


def test_other_forms_with_positions(read):
    found = read(
        "Date\tTime\t101\t102\n31.01.2026\t23:59:00\t1\t2\n01.02.2026\t00:00:00\t3\t4",
        positions={"101": 0, "102": 1},
        dimension=1,
    )
    assert (found.times.tolist(), found.values.tolist()) == ([0, 0, 60, 60], [1, 2, 3, 4])
    found = read("name,value\nTc2,5\nTC1,6\n", positions=WHERE)
    assert (found.points.tolist(), found.values.tolist()) == (POINTS[::-1], [5, 6])
    assert read("t,file\n0,1\n", positions={"file": [1, 2]}).points.tolist() == [[1, 2]]


def test_other_formats(read, tmp_path):
    columns = {"x": [0.1, 0.3], "y": [0.2, 0.4], "T": [5.0, 6.0], "sigma": [0.1, 0.2], "name": list(WHERE)}
    np.savez(tmp_path / "a.npz", **columns)
    savemat(tmp_path / "a.mat", columns | {"name": np.array(list(WHERE), dtype=object)})
    for file in ("a.npz", "a.mat"):
        found = read(file=file)
        assert (found.points.tolist(), found.values.tolist(), found.names) == (POINTS, [5, 6], list(WHERE))
        assert found.sigma.tolist() == [0.1, 0.2]
    for form in ("NETCDF4", "NETCDF3_CLASSIC"):
        with netCDF4.Dataset(tmp_path / "a.nc", "w", format=form) as file:
            for name, size in {"time": 2, "station": 2, "letter": 3}.items():
                file.createDimension(name, size)
            file.createVariable("time", "f8", ["time"])[:] = [0, 90]
            file.createVariable("name", "S1", ["station", "letter"])[:] = np.array([list(n) for n in WHERE], "S1")
            for name in "xy":
                file.createVariable(name, "f8", ["station"])[:] = columns[name]
            file.createVariable("T", "f8", ["time", "station"])[:] = np.ma.masked_equal([[1, 2], [0, 4]], 0)
        found = read(file="a.nc")
        assert (found.values.tolist(), found.times.tolist()) == ([1, 2, 4], [0, 0, 90])
        assert found.names == ["TC1", "Tc2", "Tc2"]
    book, start = openpyxl.Workbook(), datetime.datetime(2026, 1, 1, 23, 59)
    for row in (["Time", *WHERE], [start, 1.5, 2], [start + datetime.timedelta(seconds=90), None, 4]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    found = read(file="a.xlsx", positions=WHERE)
    assert (found.values.tolist(), found.times.tolist()) == ([1.5, 2, 4], [0, 0, 90])


@pytest.mark.parametrize(
    ("text", "positions", "message"),
    [
        ("x,y,T,sigma\n0,0,1,0\n", None, "line 2: holds 0 under 'sigma'"),
        ("x,y,T\n0,0,1\n0,,1\n", None, "line 3: a cell is empty under 'y'"),
        ("x,y,T\n0,0,1\n0,1,OVER\n", None, "line 3: 'OVER' is not a plain number"),
        ("x,y,T\n0,0,\n", None, "holds no readings"),
        ("x,y,T,value\n0,0,1,2\n", None, "may be the time or a temperature"),
        ("time,A,B,C\n0,1,2,3\n", None, "positions"),
        ("t,TC1,TC_2\n0,1,2\n", WHERE, "no column for the sensor 'Tc2'.*Did you mean 'TC_2'"),
        ("when,TC1,Tc2\n0,1,2\n1,1,2\n", WHERE, 'time = "..."'),
        ("t,TC1,Tc2\n10:05,1,2\n10:06,1,2\n", WHERE, "line 2: .*time_format"),
        ("t,TC1,Tc2\n01/02/2026,1,2\n02/02/2026,1,2\n", WHERE, "the day or the month may come first"),
        ("t,TC1,Tc2\n46095.41,1,2\n46095.42,1,2\n", WHERE, "a spreadsheet's dates"),
        ("name,T\nTC1,1\nTC3,2\n", WHERE, "line 3: there is no sensor 'TC3'"),
    ],
)
def test_faults(text, positions, message, read):
    with pytest.raises(InputError, match=f"^log.csv.*{message}"):
        read(text, **({"positions": positions} if positions else {}))
