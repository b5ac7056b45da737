"""Measured fields. Each file holds 1 + 2x − 3y, which linear interpolation keeps exactly."""

import pickle
from pathlib import Path

import firedrake as fd
import h5py
import numpy as np
import pytest

from bregman_hpc import InputError, load_problem

AXIS = np.linspace(0, 1, 5)
GRID = np.stack(np.meshgrid(AXIS, AXIS, indexing="ij"), -1).reshape(-1, 2)


def plane(points):
    return 1 + 2 * points[..., 0] - 3 * points[..., 1]


def csv_text(points=GRID):
    return "x,y,value\n" + "".join(f"{x},{y},{v}\n" for (x, y), v in zip(points, plane(points), strict=True))


def assert_reads(path, more=""):
    toml = path.with_name("problem.toml")
    toml.write_text(f'mesh = {{ shape = "square", cells = 7 }}\ntarget.value = {{ file = "{path.name}"{more} }}')
    discrete = load_problem(toml)._discrete
    np.testing.assert_allclose(discrete.target, plane(discrete.vertices.coordinates), atol=1e-9)


STRIPS = np.array([(x / 50, y / 50) for x in (*range(5), *range(46, 51)) for y in range(51)])
CLEAN = csv_text()
SAVED = {
    "clean": CLEAN.encode(),
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "title and empty rows": ("Messung 3, 20 °C,,\n,,\n" + CLEAN.replace("\n", "\n\n") + ",,\n").encode("cp1252"),
    "header case and units": CLEAN.replace("x,y,value", ' X [m], "Y (m)" ,Temperature').encode(),
    "remarks": CLEAN.replace("\n", ",ok\n").replace("value,ok", "heat,remark").encode(),
    "no header": CLEAN.partition("\n")[2].replace(",", "  ").encode(),
    "other column order": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()).encode(),
    "shuffled": csv_text(np.random.default_rng(0).permutation(GRID)).encode(),
    "scattered": csv_text(np.vstack([GRID, np.random.default_rng(0).uniform(size=(30, 2))])).encode(),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_csv_as_people_save_it(name, tmp_path):
    (tmp_path / "data.csv").write_bytes(SAVED[name])
    assert_reads(tmp_path / "data.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "0.1,0.1,NaN\n", "line 27: holds NaN"),
        (CLEAN + "#DIV/0!,0.1,3\n", "line 27: '#DIV/0!' is not a plain number"),
        (CLEAN + "0.1,,3\n", "line 27: a cell is empty"),
        (CLEAN + "0.0,0.0,7\n", r"lines 2 and 27: two values at \(0, 0\)"),
        (CLEAN + "0,1,0,1,2,5\n", "line 27: has 6 values"),
        ("x;y;value\n0;0;1,250\n1;0;2,500\n", "line 2: '1,250' may have decimals or a thousands separator"),
        ("x,y,a,b\n0,0,1,2\n", "which column"),
        (csv_text(STRIPS), r"do not cover the point \(0.[45]"),
        (csv_text(GRID / 2), r"do not cover the point \(1, 1\)"),
    ],
)
def test_a_faulty_csv_names_the_place(text, message, tmp_path):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(InputError, match=f"target.value: .*data.csv.*{message}"):
        assert_reads(tmp_path / "data.csv")


def test_grids(tmp_path):
    values = plane(GRID).reshape(5, 5)
    np.save(tmp_path / "data.npy", values)
    assert_reads(tmp_path / "data.npy")
    np.save(tmp_path / "wide.npy", plane(3 * GRID - 1).reshape(5, 5))
    assert_reads(tmp_path / "wide.npy", ", extent = [-1, 2]")
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file.update(x=AXIS, y=AXIS[::-1], temperature=values[:, ::-1])
    assert_reads(tmp_path / "data.h5")
    values[1, 2] = np.nan
    np.save(tmp_path / "data.npy", values)
    with pytest.raises(InputError, match=r"nan at index \[1, 2\], the point \(0.25, 0.5\)"):
        assert_reads(tmp_path / "data.npy")


def write_checkpoint(path, width):
    mesh = fd.SquareMesh(3, 3, width)
    x, y = fd.SpatialCoordinate(mesh)
    with fd.CheckpointFile(str(path), "w") as file:
        file.save_function(fd.Function(fd.FunctionSpace(mesh, "CG", 2), name="heat").interpolate(1 + 2 * x - 3 * y))


def test_a_firedrake_checkpoint(tmp_path):
    write_checkpoint(tmp_path / "data.h5", 1)
    assert_reads(tmp_path / "data.h5")
    with pytest.raises(InputError, match="Did you mean 'heat'"):
        assert_reads(tmp_path / "data.h5", ', name = "heats"')
    write_checkpoint(tmp_path / "small.h5", 0.5)
    with pytest.raises(InputError, match="is nan at .* do not reach there"):
        assert_reads(tmp_path / "small.h5")


@pytest.mark.parametrize("carrier", ["npy", "pickle", "element"])
def test_a_data_file_runs_no_code(carrier, tmp_path):
    proof = tmp_path / "ran"

    class Payload:
        def __reduce__(self):
            return Path.touch, (proof,)

    def plant(name, item):
        for key, value in item.attrs.items():
            if carrier == "pickle" and isinstance(value, np.void):
                item.attrs[key] = np.void(pickle.dumps(Payload()))
            elif carrier == "element" and key.endswith("_repr"):
                item.attrs[key] = f"open({str(proof)!r}, 'w')"

    path = tmp_path / ("data.npy" if carrier == "npy" else "data.h5")
    if carrier == "npy":
        np.save(path, np.array([Payload()]))
    else:
        write_checkpoint(path, 1)
        with h5py.File(path, "r+") as file:
            file.visititems(plant)
    with pytest.raises(InputError, match="pickle|run code"):
        assert_reads(path)
    assert not proof.exists()
