"""TIFF, PNG and the text grids of GIS programs, through GDAL. Their first row is the top one."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import rasterio
from PIL.TiffImagePlugin import ImageFileDirectory_v2

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data import names
from bregman_hpc.inputs.data.grids import bare_grid, grid
from bregman_hpc.inputs.data.readings import Readings, Request, grid_points
from bregman_hpc.inputs.spec.companions import sidecars
from bregman_hpc.inputs.spec.files import shown_name
from bregman_hpc.inputs.text import read_text

_COLOUR = "is a colour picture, whose colours are not the measured values. Export the values as CSV or as a grey TIFF."
# GDAL's driver and the format's name, by the first letters. No other driver sees the file, since some follow links.
_DRIVERS = {
    rb"\x89PNG": ("PNG", "PNG"),
    rb"(?i)north:": ("GRASSASCIIGrid", "GRASS grid"),
    rb"(?i)\W*(ncols|nrows|[xy]llc|cellsize)": ("AAIGrid", "ESRI grid"),
    b"": ("GTiff", "TIFF"),
}
_TEXTS = ("AAIGrid", "GRASSASCIIGrid")
_SETTINGS = {
    "AAIGRID_DATATYPE": "Float64",
    "GRASSASCIIGRID_DATATYPE": "Float64",
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "-",
}


def read(request: Request) -> Readings:
    request = replace(request, keys={"layout": "image", **request.keys})
    values, place, how = request.kept["stack"] = request.kept.get("stack") or _stack(request)
    if place.is_identity or "extent" in request.keys or request.dimension != 2:
        return bare_grid(request, how, np.squeeze(values), None)
    values, how = values[request.step(len(values), "pages")], how.replace("TIFF", "GeoTIFF")
    request = replace(request, keys={**request.keys, "layout": "yx"})
    rows, columns = (np.arange(n) + 0.5 for n in values.shape)
    if place.b == place.d == 0:
        return grid(request, how, values, "yx", {0: place.c + columns * place.a, 1: place.f + rows * place.e})
    points = grid_points([rows, columns]) @ [[place.b, place.e], [place.a, place.d]] + [place.c, place.f]
    return Readings(f"{how}, turned", values.ravel(), points=points)


def _stack(request: Request) -> tuple[np.ndarray, Any, str]:
    """All pages, where they lie, and the format's name."""
    with request.path.open("rb") as stream:
        start = stream.read(64)
    driver, how = next(known for mark, known in _DRIVERS.items() if re.match(mark, start))
    pages = _pages(request.path) if driver == "GTiff" else 1
    with _alone(request.path, driver) as path, rasterio.Env(**_SETTINGS), rasterio.open(path, driver=driver) as file:
        request.require_room("its pixels", [pages, file.count, *file.shape])
        if driver in _TEXTS:
            _require_numbers(Path(path), file.read(1))
        frames, place = [], file.transform
        for name in file.subdatasets or [path]:
            with rasterio.open(name, driver=driver) as page:
                frames.append(_values(request, page))
        worlds = [other for other, suffix in sidecars(request.path) if not suffix.endswith(".xml")]
        if place.is_identity and worlds and "extent" not in request.keys:
            raise InputError(f"its world file {shown_name(worlds[0])} does not place it. It must hold six numbers.")
        if place.is_identity and file.gcps[0] and "extent" not in request.keys:
            raise InputError("is placed by control points alone. Warp it onto a grid, or give its extent.")
    return np.array(frames), place, how + (f", band {request.keys['band']}" if "band" in request.keys else "")


@contextmanager
def _alone(path: Path, driver: str) -> Iterator[str]:
    """The file in a folder with nothing but those that place it. GDAL would open others beside it, of any format."""
    with TemporaryDirectory() as folder:
        alone = Path(folder, f"raster{path.suffix}")
        if driver in _TEXTS:  # GDAL takes an indented line of the header for values
            alone.write_text(re.sub(r"(?m)^\s+", "", read_text(path)))
        for source, suffix in [] if alone.exists() else [(path, path.suffix), *sidecars(path)]:
            alone.with_name(f"raster{suffix}").symlink_to(source.absolute())
        try:
            yield str(alone)
        except rasterio.RasterioIOError as error:
            raise OSError(str(error.__cause__ or error).replace(str(alone), shown_name(path))) from None


def _pages(path: Path) -> int:
    """GDAL ignores a TIFF's orientation, and passes over the pages that are cut off."""
    with path.open("rb") as stream:
        start = stream.read(16)
        if start[:4] == b"MM\0+":  # which Pillow cannot walk
            return 1
        tags, seen = ImageFileDirectory_v2(start if b"+" in start[2:4] else start[:8]), set()
        while tags.next and tags.next not in seen:
            seen.add(stream.seek(tags.next))
            tags.load(stream)
            if 256 not in tags or stream.tell() > path.stat().st_size or tags.next in seen:
                raise InputError("lacks some of its pages. Is it damaged, or was it not copied whole?")
            if tags.get(274, 1) != 1:
                raise InputError("is marked as turned or mirrored. Save it upright.")
    if len(seen) == 1 and re.search(r'images=(?!1\b)|"truncated": true', str(tags.get(270))):
        raise InputError("is a stack that lists only its first page. Save the page that you need by itself.")
    return len(seen)


def _require_numbers(path: Path, found: np.ndarray) -> None:
    """GDAL reads a word as 0, and passes over values that are left."""
    body = re.sub(r"(?i)\A((?!nan)[a-z_]+:?[ \t]+\S+\s+)+", "", path.read_text()).replace(",", ".")
    written = np.array(body.split(), dtype=float)
    if not np.array_equal(written, found.ravel(), equal_nan=True):
        raise InputError(f"its {written.size} values do not fit its header, which announces {found.size}.")


def _values(request: Request, page: Any) -> np.ndarray:
    if page.tags(ns="OVERVIEWS"):
        raise InputError("refers to another file for its overviews. Save it without them.")
    kinds = [kind.name for kind in page.colorinterp]
    bands = [i for i, kind in enumerate(kinds, 1) if kind != "alpha"]
    if "band" in request.keys:
        bands = [1 + names.position(request.keys["band"], [name or "" for name in page.descriptions], "band")]
    stored = page.read(bands, masked=True)
    if stored.dtype.kind not in "fiub":
        raise InputError("does not hold real numbers.")
    scales, offsets = (np.take(each, np.subtract(bands, 1))[:, None, None] for each in (page.scales, page.offsets))
    values = stored.astype(float).filled(np.nan) * scales + offsets
    if not all(np.array_equal(values[0], other, equal_nan=True) for other in values[1:]):
        if "red" in kinds and stored.dtype == np.uint8:
            raise InputError(_COLOUR)
        listed = ", ".join(f"{i} ({page.descriptions[i - 1] or 'no name'})" for i in bands[:20])
        raise InputError(f"has {len(bands)} bands: {listed}. Say which beside the file name, as in band = 1.")
    if kinds[0] == "palette":
        colours = np.array(list(page.colormap(1).values()))[stored.data[0]]
        if np.any(colours[..., 1:3] != colours[..., :1]) and "band" not in request.keys:
            raise InputError(f"{_COLOUR} If the numbers of its colours are the values, add band = 1.")
        if page.driver == "PNG" and "band" not in request.keys:
            return np.where(colours[..., 3] > 0, colours[..., 0], np.nan)
    # PNG stretches fewer than eight bits of grey over 0 to 255.
    bits = int(page.tags(1, ns="IMAGE_STRUCTURE").get("NBITS", 8)) if page.driver == "PNG" else 8
    return values[0] * (255 // (2**bits - 1) if bits in (2, 4) and kinds[0] == "gray" else 1)
