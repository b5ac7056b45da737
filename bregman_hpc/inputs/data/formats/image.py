"""Grey TIFF and PNG images, whose first row is the top one. A GeoTIFF says where it lies."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.data.grids import bare_grid, grid
from bregman_hpc.inputs.data.readings import Readings, Request

_COLOUR = "is a colour picture, whose colours are not the measured values. Export the values as CSV or as a grey TIFF."
_ORIENTATION, _PIXEL_SCALE, _TIE_POINT, _TRANSFORMATION, _NO_DATA = 274, 33550, 33922, 34264, 42113
_PIXEL_IS_POINT = 2


def read(request: Request) -> Readings:
    request = replace(request, keys={"layout": "image", **request.keys})
    with request.path.open("rb") as stream:
        start = stream.read(26)
    return _png(request, start) if start.startswith(b"\x89PNG") else _tiff(request)


def _png(request: Request, start: bytes) -> Readings:
    from PIL import Image

    request.require_room("its pixels", (int.from_bytes(start[16:20]), int.from_bytes(start[20:24])))
    with Image.open(request.path, formats=["PNG"]) as image:
        image.verify()
    with Image.open(request.path, formats=["PNG"]) as image:
        if len(image.getbands()) == 1 and image.mode != "P":
            return bare_grid(request, "PNG", np.asarray(image, dtype=float), None)
        pixels = np.asarray(image.convert("RGBA"), dtype=float)
    # Pillow keeps only 8 of the 16 bits of an image with several channels.
    if start[24] > 8 or np.any(pixels[..., 1:3] != pixels[..., :1]):
        raise InputError(_COLOUR)
    return bare_grid(request, "PNG", np.where(pixels[..., 3] > 0, pixels[..., 0], np.nan), None)


def _tiff(request: Request) -> Readings:
    import tifffile

    with _whole_or_refused(), tifffile.TiffFile(request.path) as file:
        page: Any = file.pages[0]
        if page.samplesperpixel > 1 or page.photometric == tifffile.PHOTOMETRIC.PALETTE:
            raise InputError(_COLOUR)
        if page.tags.valueof(_ORIENTATION, 1) != 1 or _TRANSFORMATION in page.tags:
            raise InputError("is marked as turned or mirrored. Save it upright.")
        shape = file.series[0].shape if len(file.series) == 1 else (len(file.pages), *page.shape)
        request.require_room("its pixels", shape)
        strips = zip(page.dataoffsets, page.databytecounts, strict=True)
        if not all(0 < length <= file.filehandle.size - start for start, length in strips):
            raise InputError("lacks some of its pixels. Was it copied whole?")
        stored = np.squeeze(_pixels(request, file, page))
        if stored.dtype.kind not in "fiub":
            raise InputError("does not hold real numbers.")
        values = stored.astype(float)
        if _NO_DATA in page.tags:
            values[stored == np.array(float(page.tags.valueof(_NO_DATA))).astype(stored.dtype)] = np.nan
        if _PIXEL_SCALE not in page.tags or "extent" in request.keys or values.ndim != 2 or request.dimension != 2:
            return bare_grid(request, "TIFF", values, None)
        (width, height, *_), (column, row, _, x, y, *_) = map(page.tags.valueof, (_PIXEL_SCALE, _TIE_POINT))
        centre = 0 if (page.geotiff_tags or {}).get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT else 0.5
    rows, columns = (np.arange(n) + centre for n in values.shape)
    return grid(request, "GeoTIFF", values, "yx", {0: x + (columns - column) * width, 1: y - (rows - row) * height})


@contextmanager
def _whole_or_refused() -> Iterator[None]:
    """tifffile only logs that pages are lost. It also logs every camera's odd tags, which do no harm."""
    records: list[logging.LogRecord] = []

    def keep(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if any(word in record.getMessage() for record in records for word in ("page offset", "corrupted")):
        raise InputError("lacks some of its pages. Is it damaged, or was it not copied whole?")


def _pixels(request: Request, file: Any, page: Any) -> np.ndarray:
    """Pillow unpacks LZW, for which tifffile would need a further package."""
    from PIL import Image, ImageSequence

    if page.compression.name != "LZW":
        return file.asarray() if len(file.series) == 1 else file.asarray(key=slice(None))
    with Image.open(request.path, formats=["TIFF"]) as image:
        return np.array([np.asarray(frame) for frame in ImageSequence.Iterator(image)])
