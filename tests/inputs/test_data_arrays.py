"""NumPy, MATLAB, HDF5, NetCDF and images."""

import h5py
import netCDF4
import numpy as np
import pytest
import tifffile
from data_files import assert_plane, lattice, plane, unit_box, whole
from PIL import Image
from scipy.io import savemat

from bregman_hpc import InputError

SIZES = [(6,), (5, 4), (4, 4), (4, 3, 2), (3, 3, 3)]


def axes(sizes):
    return {name: np.linspace(0, 1, n) for name, n in zip("xyz", sizes, strict=False)}


def save_matlab_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


WRITERS = {
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "a.mat": savemat,
    "b.mat": save_matlab_73,
    "c.mat": lambda path, arrays: savemat(path, {"scan": arrays}, do_compression=True),
    "a.h5": save_hdf5,
}


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("file", WRITERS)
def test_named_arrays(file, sizes, tmp_path):
    path, write, d = tmp_path / file, WRITERS[file], len(sizes)
    lines, values = axes(sizes), plane(lattice(*sizes))
    spread = np.stack(np.meshgrid(*lines.values()), axis=-1)
    write(path, {"T": plane(spread), **{name.upper(): spread[..., i] for i, name in enumerate(lines)}})
    assert_plane(path, d)
    write(path, {"T": plane(spread).ravel(), **{name: spread[..., i].ravel() for i, name in enumerate(lines)}})
    assert_plane(path, d)
    write(path, {"T": plane(spread).ravel(), "points": spread.reshape(-1, d)})
    assert_plane(path, d)
    write(path, {"T": values.T[..., ::-1], "p": 0 * values, **lines, "x": lines["x"][::-1]})
    assert_plane(path, d, name="T", layout="xyz"[:d][::-1])
    if len(set(sizes)) == d:
        assert_plane(path, d, name="T")
    elif file != "a.h5":
        with pytest.raises(InputError, match="add layout = "):
            assert_plane(path, d, name="T")
    with pytest.raises(InputError, match="say which array"):
        assert_plane(path, d)


@pytest.mark.parametrize("sizes", [*SIZES, (3, 3), (5, 3), (40, 3), (3, 40), (9, 2), (40, 4)])
def test_in_npy_and_hdf5_the_first_index_runs_along_x(sizes, tmp_path):
    values = plane(lattice(*sizes))
    np.save(tmp_path / "a.npy", values)
    assert_plane(tmp_path / "a.npy", len(sizes))
    np.save(tmp_path / "a.npy", plane(3 * lattice(*sizes) - 1))
    assert_plane(tmp_path / "a.npy", len(sizes), extent=[-1, 2])
    save_hdf5(tmp_path / "a.h5", {"scan/heat": values, **axes(sizes)})
    assert_plane(tmp_path / "a.h5", len(sizes))


@pytest.mark.parametrize("sizes", SIZES)
def test_a_list_of_points_is_no_grid(sizes, tmp_path):
    path, points = tmp_path / "a.npy", lattice(*sizes).reshape(-1, len(sizes))
    rows = np.column_stack([points, plane(points)])
    for matrix in (rows, rows.T, np.rec.fromarrays(rows.T[::-1], names=[*"xyz"[: len(sizes)], "T"][::-1])):
        np.save(path, matrix)
        assert_plane(path, len(sizes))
    if len(sizes) == 2:
        for doubtful in (rows[:, ::-1], rows * [7, 7, 1], np.column_stack([rows, rows[:, 2]])):
            np.save(path, doubtful)
            with pytest.raises(InputError, match="may be a list of points or a grid.*columns.*layout"):
                assert_plane(path)
        assert_plane(path, columns=[1, 2, 4])


def test_axes_under_other_names(tmp_path):
    path = tmp_path / "a.h5"
    save_hdf5(path, {"T": plane(2 * lattice(4, 4)).T, "p": np.linspace(0, 2, 4), "q": np.linspace(0, 2, 4)})
    with pytest.raises(InputError, match="'p' may be an axis of 'T'.*columns"):
        assert_plane(path, name="T")
    with h5py.File(path, "r+") as file:
        for i, name in enumerate("qp"):
            file[name].make_scale(name)
            file["T"].dims[i].attach_scale(file[name])
    assert_plane(path, columns=["p", "q", "T"])
    with h5py.File(path, "r+") as file:
        file["T"].dims[0].label, file["T"].dims[1].label = "y", "x"
    assert_plane(path)
    save_hdf5(path, {"T": plane(lattice(4, 4)).T, "x_m": np.linspace(0, 1, 4), "northing": np.linspace(0, 1, 4)})
    with h5py.File(path, "r+") as file:
        file["T"].attrs["axes"] = "y,x"
    assert_plane(path)


def save_netcdf(path, form, sizes, steps=0, kind="f8", names="xyz", **attributes):
    """Stored as ([time,] z, y, x), with the last axis falling."""
    names = list(names[: len(sizes)])
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("time", None)
        for name, (axis, line) in zip(names, axes(sizes).items(), strict=True):
            file.createDimension(name, len(line))
            file.createVariable(name, "f4", [name])[:] = line[::-1] if name == names[-1] else line
            if name.startswith("d"):
                file[name].axis = axis.upper()
        file.createVariable("crs", "i4")
        variable = file.createVariable("T", kind, (["time"] if steps else []) + names[::-1], fill_value=-32000)
        variable.setncatts(attributes)
        values = plane(lattice(*sizes)).T[::-1]
        variable[:] = [values + steps - 1 - i for i in range(steps)] if steps else values


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"])
def test_netcdf(form, sizes, tmp_path):
    path, d = tmp_path / "a.nc", len(sizes)
    for options in ({}, {"steps": 1}, {"names": ["lon", "lat", "depth"]}, {"names": ["d2", "d0", "d1"]}):
        save_netcdf(path, form, sizes, **options)
        assert_plane(path, d, tolerance=1e-6)
    save_netcdf(path, form, sizes, steps=4, kind="i2", scale_factor=1e-3, add_offset=2.0)
    assert_plane(path, d, tolerance=1e-3, index=-1)
    with pytest.raises(InputError, match="holds 4 slices along 'time'.*index = N"):
        assert_plane(path, d)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_fill_value_is_a_gap(form, tmp_path):
    path = tmp_path / "a.nc"
    save_netcdf(path, form, (5, 5), kind="i2", scale_factor=0.25)
    with netCDF4.Dataset(path, "a") as file:
        file["T"][1, 3] = np.ma.masked
    with pytest.raises(InputError, match=r"a.nc: has no value at the point \(0.75, 0.75\)"):
        assert_plane(path)
    assert_plane(path, missing="skip")
    assert np.isfinite(whole(path, unit_box(2) / 2).values).all()


def test_images(tmp_path):
    picture = (20000 + 1200 * plane(lattice(5, 4)).T[::-1]).round().astype(np.uint16)
    expected = 20000 + 1200 * plane(lattice(5, 4)).ravel()
    Image.fromarray(picture).save(tmp_path / "a.png")
    Image.fromarray(picture).save(tmp_path / "lzw.tif", compression="tiff_lzw")
    tifffile.imwrite(tmp_path / "a.tif", picture.astype(np.float32))
    tifffile.imwrite(tmp_path / "film.tif", np.array([0 * picture, picture]))
    for name, keys in {"a.png": {"layout": "image"}, "lzw.tif": {}, "a.tif": {}, "film.tif": {"index": 1}}.items():
        np.testing.assert_allclose(whole(tmp_path / name, unit_box(2), **keys).values, expected)
    place = [(33550, "d", 3, (0.5, 1, 0)), (33922, "d", 6, (0, 0, 0, -0.75, 2.5, 0))]
    tifffile.imwrite(tmp_path / "map.tif", plane(lattice(5, 4) * [2, 3] - [0.5, 1]).T[::-1], extratags=place)
    assert "GeoTIFF" in assert_plane(tmp_path / "map.tif")
    Image.new("RGB", (4, 4), "red").save(tmp_path / "a.png")
    with pytest.raises(InputError, match="colour"):
        assert_plane(tmp_path / "a.png")
