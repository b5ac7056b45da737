"""The table of formats, and what goes for all of them: a file that cannot be read is an input error."""

import importlib
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from bregman_hpc.errors import InputError
from bregman_hpc.inputs import guard
from bregman_hpc.inputs.data.array_fields import field_of_arrays
from bregman_hpc.inputs.data.arrays import Arrays, table_of_arrays
from bregman_hpc.inputs.data.columns import field_of_table
from bregman_hpc.inputs.data.readings import Readings, Request
from bregman_hpc.inputs.data.table import DataTable
from bregman_hpc.inputs.spec.companions import with_companions
from bregman_hpc.inputs.spec.files import shown_name

T = TypeVar("T")

# Each module's `read(request)` gives the file's contents, and is imported only for a file of its format.
# A file is known by its first bytes, or else by its suffix. Any other file is a text table.
_FORMATS: dict[str, tuple[tuple[bytes, ...], str]] = {
    "matlab": ((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"), ".mat"),
    "hdf5": ((b"\x89HDF\r\n",), ".h5 .hdf5 .hdf .he5"),
    "netcdf": ((b"CDF\x01", b"CDF\x02", b"CDF\x05"), ".nc .nc3 .nc4 .cdf"),
    "numpy_arrays": ((b"\x93NUMPY",), ".npy .npz"),
    "workbook": ((), ".xlsx .xlsm"),
    "raster": ((b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), ".png .tif .tiff"),
    "vtk": ((b"# vtk DataFile",), ".vtu .pvtu .pvd .vtk .vti .vtr .vts .vtp"),
    "xdmf": ((), ".xdmf .xmf"),
}
# The others go through compiled libraries, which a damaged file may crash, and which bring an HDF5 of their own.
_PLAIN = ("delimited", "workbook", "numpy_arrays")
# The guard's caps grow with the size of a file. A small one may unpack to as much as one of this size.
_LEAST_SIZE = 8 * 2**20
_INSTEAD = {
    ".xls .ods .xlsb": "as .xlsx or CSV",
    ".vtm .e .exo .med .msh": "as VTU, which ParaView does after Merge Blocks",
    ".jpg .jpeg .bmp .gif": "with its measured values, as CSV or TIFF",
    ".pkl .pickle .parquet .gz .zip": "as plain CSV or .npz",
}
_PLACE = r"(line|row|index|point) [\[\d]"


def read_field(request: Request) -> Readings:
    return read_by(_field, request)


def read_table(request: Request) -> DataTable:
    return read_by(table_of, request)


def read_by(reader: Callable[[Request], T], request: Request) -> T:
    """`reader` is a module's function, which alone may call the functions that end in `_of`."""
    if _format(request.path) in _PLAIN:
        return reader(request)
    size = sum(file.stat().st_size for file in with_companions(request.path))
    return guard.guarded(max(size, _LEAST_SIZE), reader, request)


def _field(request: Request) -> Readings:
    return field_of(request, contents_of(request))


def field_of(request: Request, contents: DataTable | Arrays | Readings) -> Readings:
    if isinstance(contents, DataTable):
        return field_of_table(request, contents)
    return field_of_arrays(request, contents) if isinstance(contents, Arrays) else contents


def table_of(request: Request) -> DataTable:
    contents = None if _format(request.path) in ("raster", "vtk", "xdmf") else contents_of(request)
    if not isinstance(contents, DataTable | Arrays):
        raise InputError("holds a field, not a table. Save the sensors as CSV.")
    return table_of_arrays(request, contents) if isinstance(contents, Arrays) else contents


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Put the file's name before any complaint. Libraries meet a damaged file with every kind of exception."""
    name = shown_name(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        if str(error).startswith((f"{name}:", f"{name},")):
            raise
        raise InputError(f"{name}{', ' if re.match(_PLACE, str(error)) else ': '}{error}") from None
    except ImportError as error:
        raise InputError(f"{name}: reading it needs the package {error.name}. Install bregman-hpc[formats].") from None
    except MemoryError:
        raise InputError(f"{name}: is too large for the memory. If it is not damaged, save a part of it.") from None
    except Exception as error:
        reason = " ".join(str(error).replace(str(path), name).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(f"{name}: cannot be read: {reason}. Is it damaged, or was it not copied whole?") from error


def _format(path: Path) -> str:
    with path.open("rb") as stream:
        start = stream.read(64)
    if not start:
        raise InputError("is empty. Was it copied whole?")
    if re.match(rb"(?i)\W*(ncols|nrows|[xy]llc\w+|cellsize|north:)[ \t]+[-\d]", start):
        return "raster"
    for module, (marks, _) in _FORMATS.items():
        if start.startswith(marks):
            return module
    for module, (_, suffixes) in _FORMATS.items():
        if path.suffix.lower() in suffixes.split():
            return module
    for suffixes, cure in _INSTEAD.items():
        if path.suffix.lower() in suffixes.split() and not (path.suffix.lower() == ".xls" and start[0] != 0xD0):
            raise InputError(f"{path.suffix} files cannot be read. Save it {cure}.")
    return "delimited"


def contents_of(request: Request) -> DataTable | Arrays | Readings:
    return importlib.import_module(f"{__package__}.{_format(request.path)}").read(request)
