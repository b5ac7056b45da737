"""What loggers and models write: their headers, their times, and their marks for a gap."""

import zipfile
from datetime import UTC, datetime, timedelta

import netCDF4
import numpy as np
import openpyxl
import pytest

from bregman_hpc import InputError
from bregman_hpc.inputs.data.sensors import read_sensors
from bregman_hpc.inputs.spec.checks import table
from bregman_hpc.inputs.spec.data_keys import SENSOR_FILE
from bregman_hpc.inputs.spec.spec import Spec

pytestmark = pytest.mark.usefixtures("in_process")
VALUES = [[20.5, 21.25], [22.0, 24.5], [23.25, 26.0], [24.0, 27.5], [24.5, 28.25], [24.75, 29.0]]
START = datetime(2025, 6, 17, 11, 40)


@pytest.fixture
def read(tmp_path):
    def call(text, sensors="AB", end=1e6, file="log.txt", **keys):
        if text is not None:
            (tmp_path / file).write_text(text)
        keys |= {"file": file, "positions": {name: i for i, name in enumerate(sensors)}}
        return read_sensors(Spec("p.toml", {"time": {"end": end}}, tmp_path), table(SENSOR_FILE)(keys), 1)

    return call


def log(header, row, step=600, start=START):
    """In `row`, i is its number, t its time, d its date, and a and b are the readings."""
    dates = [start + timedelta(seconds=step * i) for i in range(len(VALUES))]
    rows = [
        row.format(i=i, t=step * i, d=d, ms=d.microsecond // 1000, a=a, b=b)
        for i, (d, (a, b)) in enumerate(zip(dates, VALUES, strict=True))
    ]
    return "\n".join([header, *rows]) + "\n"


def assert_read(found, step=600):
    assert found.values.tolist() == np.ravel(VALUES).tolist()
    assert found.points.ravel().tolist() == [0, 1] * 6
    np.testing.assert_allclose(found.times, np.repeat(step * np.arange(6), 2), atol=1e-6)


LABVIEW = (
    "LabVIEW Measurement\t\nSeparator\tTab\nDate\t2025/06/17\nTime\t11:40:00,5\n***End_of_Header***\n\nChannels\t2\n"
    "Samples\t6\t6\nX_Dimension\tTime\tTime\nX0\t0,0E+0\t0,0E+0\nDelta_X\t600,000000\t600,000000\n"
    "***End_of_Header***\nX_Value\tA\tB\tComment"
)
HEADERS = {
    "hobo": (
        '"Plot Title: 7"\n"#","Date Time, GMT+02:00","A, °C (LGR S/N: 1, SEN S/N: 2)","B, °C (LGR S/N: 1)","Stopped"',
        "{i},{d:%m/%d/%y %I:%M:%S %p},{a},{b},",
    ),
    "hobo without quotes": ("#,Date Time, GMT+02:00,A, °C,B, °C,Host Connected,End", "{i},{d},{a},{b},,"),
    "hobo with semicolons": ("#;Date Time, GMT+02:00;A, °C (1, 2);B, °C;Host;End", "{i};{d};{a};{b};;"),
    "numbered rows between tabs": ("#\tTime (s)\tA\tB\tEnd", "{i}\t{t}\t{a}\t{b}\t"),
    "a comment between tabs": ("#\tTime (s)\tA\tB", "{t}\t{a}\t{b}"),
    "signs between spaces": ("Time A B", "{d:%T} +  {a} + {b}"),
    "graphtec": (
        "Model,X\nNo.,Date&Time,ms,A,B,Alarm\nNO.,Time,ms,degC,V,A12",
        "{i},{d:%Y/%m/%d %T},0,+ {a},+  {b},LL",
    ),
    "campbell": (
        '"TOA5","a","b","c"\n"TIMESTAMP","RECORD","A","B"\n"TS","RN","C","C"\n"","","Avg","Avg"',
        '"{d}",{i},{a},{b}',
    ),
    "labview": (LABVIEW, "{t}\t{a}\t{b}"),
    "labview without times": (LABVIEW, "\t{a}\t{b}"),
    "date and time between spaces": ("Date Time A B", "{d} {a} {b}"),
    "a.m. between spaces": ("Date Time A B", "{d:%m/%d/%Y %I:%M:%S %p} {a} {b}"),
    "a.m. in a column": ("Date,Time,Half,A,B", "{d:%F,%I:%M:%S,%p},{a},{b}"),
    "a Spanish clock": ("Fecha;Hora;A;B", "{d:%d/%m/%Y;%I:%M:%S %p};{a};{b}"),
    "a French clock": ("Date;Heure;A;B", "{d:%d/%m/%Y;%Hh%M};{a};{b}"),
    "the month first, by name": ("Time\tA\tB", "{d:%b %d, %Y %T}\t{a}\t{b}"),
    "hours and minutes": ("Date,Hour,Minute,A,B", "{d:%F,%H,%M},{a},{b}"),
    "hhmm": ("Date,Hour (PST),A,B", "{d:%F,%H%M},{a},{b}"),
    "year, month and day": ("Day,Month,Year,Hour,Min,A,B", "{d:%d,%m,%Y,%H,%M},{a},{b}"),
}


@pytest.mark.parametrize("name", HEADERS)
def test_a_loggers_header(name, read):
    assert_read(read(log(*HEADERS[name]).replace("AM;", "a. m.;").replace("PM;", "p. m.;")))


def test_sensors_whose_names_are_numbers_or_run_together(read):
    probes = "# Probe 0 (0 0 0)\n# Probe 1 (1 0 0)\n#  Probe  0  1\n#  Time"
    assert_read(read(log(probes, "  {t}  {a}  {b}"), "01"))
    assert_read(read(log("Scan,Time,101,102", "{i},{d},{a},{b}"), ["101", "102"]))
    names = ["Temperature (K), Point: 1", "Temperature (K), Point: 12"]
    text = log("% Model: a\n% Time (s)     " + "".join(names), "{t}   {a}   {b}")
    assert_read(read(text, names))
    with pytest.raises(InputError, match="run together.*CSV"):
        read(text, ["Temperature"])
    with pytest.raises(InputError, match=r"no column for the sensor 'T\(3\)'"):
        read(log("t,T(1),T(2)", "{t},{a},{b}"), ["T(1)", "T(3)"])


def test_a_bore_sample_file(read):
    found = read(log("", " 4801 {d:%m/%d/%Y %T} {a}") + log("", " 4802 {d:%m/%d/%Y %T} {b}"), ["4801", "4802"])
    assert (found.values.tolist(), found.names[5:7]) == (np.ravel(VALUES, "F").tolist(), ["4801", "4802"])
    assert (found.times[-1], found.origin) == (3000, START)


def test_closing_rows_are_no_readings(read):
    found = read(log("t,A,B", "{t},{a},{b}") + "Total,139,156.5\nMax,24.75,29\n")
    assert_read(found)
    assert "without 'Total' in line 8" in found.description


def test_parts_of_a_second(read):
    assert_read(read(log("Date,Time,msec,A,B", "{d:%F,%T},{ms},{a},{b}", 0.4)), 0.4)
    assert_read(read(log("Time,A,B", "{d:%F %T}:{ms:03},{a},{b}", 0.4)), 0.4)
    assert_read(read(log("Date,Time,Time (ms),A,B", "{d:%F,%T},{ms},{a},{b}", 1.3)), 1.3)
    assert_read(read(log("Time (s),ms,A,B", "{d:%S},{ms},{a},{b}", 1.3)), 1.3)
    text = log("Time,Tick,A,B", "{d:%T},{ms:03},{a},{b}", 0.4)
    with pytest.raises(InputError, match="line 3: has the same time"):
        read(text)
    assert_read(read(text, time=["Time", "Tick"], time_format="%H:%M:%S %f"), 0.4)
    assert_read(read(text, time_step=0.4), 0.4)


def with_times(header, times):
    return header + "".join(f"\n{time},{a},{b}" for time, (a, b) in zip(times, VALUES, strict=True))


def test_daylight_saving_time(read):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    autumn = with_times("Zeit,A,B", [f"26.10.2025 {clock}" for clock in clocks])
    spring = with_times("Zeit,A,B", [f"30.03.2025 {clock}" for clock in "00:30 01:00 01:30 03:00 03:30 04:00".split()])
    hourly = with_times("Zeit,A,B", [f"26.10.2025 0{hour}:00" for hour in "012234"])
    for text, fault in {autumn: "goes back, to 1800 seconds", spring: "skips an hour", hourly: "same time"}.items():
        with pytest.raises(InputError, match=f"line 5: .*{fault}.*time_zone"):
            read(text)
        assert_read(read(text, time_zone="Europe/Berlin"), 3600 if text is hourly else 1800)
    assert read(spring, time_zone="UTC").times[-1] == 3.5 * 3600
    for mark, summer, winter in [(",", "CEST", "CET"), (" ", "MESZ", "MEZ"), (",", "+02:00", "+01:00"), (",", 2, 1)]:
        times = [f"2025-10-26 {clock}{mark}{summer if i < 3 else winter}" for i, clock in enumerate(clocks)]
        found = read(with_times("Time,UTC offset,A,B" if mark == "," else "Time,A,B", times))
        assert_read(found, 1800)
        assert found.origin == datetime(2025, 10, 25, 23, 30, tzinfo=UTC)


def test_rows_in_another_order_or_twice(read):
    header, *rows = log("Time,A,B", "{d},{a},{b}").splitlines()
    for order in ([5, 4, 3, 2, 1, 0], [3, 0, 4, 1, 5, 2], [0, 1, 2, 3, 2, 3, 4, 5]):
        assert read("\n".join([header, *(rows[i] for i in order)])).times[::2].tolist() == [600 * i for i in order]


@pytest.mark.parametrize(
    ("header", "row", "step", "message"),
    [
        ("Sample,A,B", "{i},{a},{b}", 1, "has no times.*time_step"),
        ("No.,name,value", "{i},A,{a}", 1, "has no times"),
        ("Time,A,B", "{d:%F %I:%M},{a},{b}", 1800, "line 5: its time goes back"),
        ("Time,A,B", "{d:%y.%m.%d %T},{a},{b}", 30000, "time_format"),
        ("Date,Time,A,B", "{d:%F,%H%M},{a},{b}", 600, "a clock without colons"),
        ("Date,Time,A,B", "{d:%F,%H時%M分},{a},{b}", 86400, "line 2: .*time_format"),
        ("Date,Time,A,B", "{d:%F,%H.%M.%S},{a},{b}", 600, "time_format"),
        ("Date,Time,A,B", "{d:%F,%H.%M},{a},{b}", 600, "a clock without colons"),
        ("Date,Czas,A,B", "{d:%F,godz. %T},{a},{b}", 90000, "time_format"),
        ("Date,Slot,A,B", "{d:%F},{i},{a},{b}", 600, "the same time"),
        ("Time,tz,A,B", "{d},XY{i},{a},{b}", 600, "zone changes"),
    ],
)
def test_doubtful_times(header, row, step, message, read):
    with pytest.raises(InputError, match=message):
        read(log(header, row, step))


@pytest.mark.parametrize(
    ("reference", "hours", "end", "times", "origin"),
    [
        ("1900-01-01", [876576, 876578], 7200, [0, 7200], datetime(2000, 1, 1)),
        ("2000-01-01 06:00", [1, 2], 7200, [3600, 7200], datetime(2000, 1, 1, 6)),
        ("2000-01-01", [1, 2], 2, [1, 2], None),
    ],
)
def test_times_with_the_units_of_cf(reference, hours, end, times, origin, read, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 2)
        for name, values in {"time": hours, "A": [1, 2], "B": [3, 4]}.items():
            file.createVariable(name, "f8", ["time"])[:] = values
        file["time"].units = f"hours since {reference}"
    found = read(None, file="a.nc", end=end)
    assert (found.times[::2].tolist(), found.origin) == (times, origin and origin.replace(tzinfo=UTC))


@pytest.mark.parametrize(
    "mark", ["7999", "-6999", "9.9E+37", "-0.1E+31", "99.9", "-99", "70", "850", "-127", "3276.7", "1e6"]
)
def test_a_value_far_from_all_others_is_never_taken_in_silence(mark, read):
    text = log("t,A,B", "{t},{a},{b}").replace("26.0", mark)
    for keys in ({}, {"missing": "skip"}, {"missing": -1}):
        with pytest.raises(InputError, match=r"holds .*\(line 4, column B\).*missing = .*extremes"):
            read(text, **keys)
    assert len(read(text, missing=float(mark)).values) == 11
    assert float(mark) in read(text, extremes="keep").values


def test_several_marks_and_words(read):
    text = log("t,A,B", "{t},{a},{b}").replace("26.0", "-1e30").replace("22.0", "3e30")
    with pytest.raises(InputError, match=r"missing = \[-1e\+30, 3e\+30\]"):
        read(text)
    text = text.replace("20.5", "+++++").replace("29.0", "Over Range")
    assert len(read(text, missing=[-1e30, 3e30]).values) == 8
    with pytest.raises(InputError, match="'24.O' is not a plain number"):
        read(text.replace("24.0", "24.O"), missing=[-1e30, 3e30])


@pytest.mark.parametrize(
    "values",
    [
        [20, 80, 80.5, 80.7, 80.8, 80.9, 81],
        [0, 1e-12, 1e-9, 1e-6, 1e-4, 1e-2, 1],
        [0.01, 0, 0.02, 2, 5, 0.03, 0.015, 0.025],
    ],
)
def test_a_quick_rise_is_no_mark(values, read):
    assert read("t,A\n" + "\n".join(f"{t},{x}" for t, x in enumerate(values)), "A").values.tolist() == values


@pytest.mark.parametrize("result", [b"", b"<v>0</v>", b"<v>7</v>"])
def test_a_formula_needs_a_result(result, read, tmp_path):
    book = openpyxl.Workbook()
    for row in [["t", "A", "B"], [0, 1, "=B2+6"], [1, 2, "=B3+5"]]:
        book.active.append(row)
    book.save(tmp_path / "first.xlsx")
    with zipfile.ZipFile(tmp_path / "first.xlsx") as first, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as second:
        for name in first.namelist():
            second.writestr(name, first.read(name).replace(b"<v />", result).replace(b"<v></v>", result))
    assert read(None, "A", file="a.xlsx").values.tolist() == [1, 2]
    if b"7" in result:
        assert read(None, file="a.xlsx").values.tolist() == [1, 7, 2, 7]
    else:
        with pytest.raises(InputError, match="a.xlsx, row 2: holds a formula that was never computed"):
            read(None, file="a.xlsx")
