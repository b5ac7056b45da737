"""GeoTIFF, world files and the text grids of GIS programs."""

import shutil

import numpy as np
import pytest
import rasterio
import tifffile
from data_files import assert_plane, plane, rows_text, unit_box, whole
from PIL import Image
from rasterio import Affine

from bregman_hpc import InputError
from bregman_hpc.inputs.spec.files import stored

pytestmark = pytest.mark.usefixtures("in_process")
PLACE = Affine(0.25, 0, -0.375, 0, -0.25, 1.375)


def pixels(place=PLACE, size=8):
    return plane(np.stack(place @ tuple(np.meshgrid(np.arange(size) + 0.5, np.arange(size) + 0.5)), axis=-1))


def save(path, *bands, place=PLACE, **options):
    height, width = bands[0].shape
    with rasterio.open(path, "w", "GTiff", width, height, len(bands), None, place, bands[0].dtype, **options) as file:
        file.write(np.array(bands))
    return path


@pytest.mark.parametrize(
    "options",
    [{"compress": "lzw", "endianness": "big"}, {"compress": "deflate", "predictor": 3}, {"compress": "zstd"}]
    + [{"bigtiff": "yes"}, {"bigtiff": "yes", "endianness": "big"}],
)
def test_a_packed_geotiff_with_an_overview(options, tmp_path):
    with rasterio.open(save(tmp_path / "a.tif", pixels(), **options), "r+") as file:
        file.build_overviews([2])
    assert "GeoTIFF" in assert_plane(tmp_path / "a.tif")


def test_scale_offset_and_no_data(tmp_path):
    counts = (4 * (pixels() + 9)).astype(np.int16)
    counts[3, 3] = 1
    with rasterio.open(save(tmp_path / "a.tif", counts, nodata=1), "r+") as file:
        file.scales, file.offsets = [0.25], [-9]
    with pytest.raises(InputError, match=r"no value at the point \(0.5, 0.5\)"):
        assert_plane(tmp_path / "a.tif")
    assert_plane(tmp_path / "a.tif", missing="skip")


def test_bands(tmp_path):
    with rasterio.open(save(tmp_path / "a.tif", 0 * pixels(), pixels()), "r+") as file:
        file.descriptions = ["error", "head"]
    with pytest.raises(InputError, match=r"2 bands: 1 \(error\), 2 \(head\).*band = 1"):
        assert_plane(tmp_path / "a.tif")
    assert_plane(tmp_path / "a.tif", band=2)
    assert_plane(tmp_path / "a.tif", band="head")


def test_a_turned_raster(tmp_path):
    place = Affine.translation(0.5, 0.5) @ Affine.rotation(30) @ Affine.scale(0.25) @ Affine.translation(-4, -4)
    assert_plane(save(tmp_path / "a.tif", pixels(place), place=place))
    tifffile.imwrite(tmp_path / "a.tif", pixels(), extratags=[(274, "H", 1, 3)])
    with pytest.raises(InputError, match="turned or mirrored"):
        assert_plane(tmp_path / "a.tif")


def test_a_world_file_travels_with_its_raster(tmp_path):
    (user := tmp_path / "user").mkdir()
    tifffile.imwrite(user / "a.tif", pixels())
    bare = stored(user, {"target": {"file": "a.tif"}}, tmp_path, write=False)
    (user / "a.tfw").write_text("0.25\n0\n")
    with pytest.raises(InputError, match="its world file a.tfw does not place it"):
        assert_plane(user / "a.tif")
    (user / "a.tfw").write_text("0.25\n0\n0\n-0.25\n-0.25\n1.25\n")
    sections = stored(user, {"target": {"file": "a.tif"}}, tmp_path, write=True)
    shutil.rmtree(user)
    assert_plane(tmp_path / sections["target"]["file"])
    assert bare != sections == stored(tmp_path, sections, tmp_path, write=False)


@pytest.mark.parametrize("corner", ["xllcorner -0.375\nyllcorner -0.625", " XLLCENTER -0.25\n YLLCENTER -0.5"])
def test_an_esri_grid(corner, tmp_path):
    text, path = rows_text(f"ncols 8\nnrows 8\n{corner}\ncellsize 0.25", *pixels().T, separator=" "), tmp_path / "a.txt"
    path.write_text(text)
    assert "ESRI grid" in assert_plane(path, layout="image")
    for damaged in (text.replace(" 0.5 ", " **** "), text + "1\n"):
        path.write_text(damaged)
        with pytest.raises(InputError, match=r"a.txt: .*(\*\*\*\*|65 values)"):
            assert_plane(path)


def test_a_raster_opens_no_other_file(tmp_path):
    with rasterio.open(save(tmp_path / "a.tif", pixels()), "r+") as file:
        file.write_mask(True)
    save(tmp_path / "a.tif.msk", np.zeros((8, 8), np.uint8))
    assert_plane(tmp_path / "a.tif")
    source = f"<SimpleSource><SourceFilename>{tmp_path}/a.tif</SourceFilename></SimpleSource>"
    (tmp_path / "b.tif").write_text(
        f'<VRTDataset rasterXSize="8" rasterYSize="8"><VRTRasterBand band="1">{source}</VRTRasterBand></VRTDataset>'
    )
    with pytest.raises(InputError, match="b.tif: is .*not what its suffix says"):
        assert_plane(tmp_path / "b.tif")
    link = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{tmp_path}/b.tif</MDI></Metadata>'
    (tmp_path / "a.tif.aux.xml").write_text(f"<PAMDataset>{link}</PAMDataset>")
    with pytest.raises(InputError, match="refers to another file"):
        assert_plane(tmp_path / "a.tif")


def test_no_page_of_a_film_is_lost(tmp_path):
    path, frames = tmp_path / "a.tif", [Image.fromarray(np.full((4, 4), i, np.uint8)) for i in range(3)]
    frames[0].save(path, save_all=True, append_images=frames[1:])
    assert whole(path, unit_box(2), index=-1).values[0] == 2
    sound = path.read_bytes()
    tifffile.imwrite(path, np.zeros((2, 5, 6), np.uint8), imagej=True, truncate=True)
    with pytest.raises(InputError, match="only its first page"):
        whole(path, unit_box(2), index=-1)
    for size in range(len(sound) // 2, len(sound) - 16, 7):
        path.write_bytes(sound[:size])
        with pytest.raises(InputError):
            whole(path, unit_box(2), index=-1)
