"""Identify a file's type by its magic number."""

import re
import zipfile
from typing import IO

from lgcp_stream.errors import InputError

PARQUET = "Parquet"
WORKBOOK = "a workbook"
NETCDF = "NetCDF"
NPZ = "NumPy's .npz"
GIS = SHAPEFILE, GEOPACKAGE, FLATGEOBUF = "a shapefile", "a GeoPackage", "FlatGeobuf"
_SUPPORTED = {
    rb"PAR1": PARQUET,
    rb"CDF[\x01\x02\x05]|\x89HDF": NETCDF,
    rb"\0\0\x27\x0a": SHAPEFILE,
    rb"SQLite format 3\0.{52}GP": GEOPACKAGE,
    rb"fgb\x03": FLATGEOBUF,
}
_SAVE = "Save its points as CSV"
_UNPACK = "Unpack it first"
_GRID = "A grid can be given as a --covariate, and points as CSV"
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": ("an old Excel file, or one with a password", "Save it as xlsx or CSV"),
    rb"(?i:\W*<(!doctype html|html))": ("a web page", "Its download may have failed"),
    rb"(\xef\xbb\xbf)?\s*<(\?xml|kml|gpx)": ("XML (such as KML or GPX)", _SAVE),
    rb"version https://git-lfs": ("a pointer of Git LFS", "Fetch the file with git lfs pull"),
    rb"%PDF": ("a PDF document", _SAVE),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", "Give a table of points"),
    rb"II[*+]\0|MM\0[*+]": ("a TIFF raster", _GRID),
    rb"(?i:\s*ncols\s+\d+\s+nrows\b)": ("an Esri ASCII grid", _GRID),
    rb"GRIB...[\x01\x02]|GRIB\0": ("GRIB", _GRID),
    rb"BUFR...[\x02-\x04]": ("BUFR", _SAVE),
    rb"\x0e\x03\x13\x01": ("HDF4", "Convert it to NetCDF"),
    rb"SQLite format 3": ("an SQLite database", _SAVE),
    rb"ARROW1|FEA1": ("an Arrow or Feather file", "Save it as Parquet"),
    rb"\x93NUMPY|\x80[\x02-\x05]": ("a NumPy array or a pickle", _SAVE),
    rb"RD[XA][23]\n|X\n\0\0\0": ("R data", _SAVE),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _SAVE),
    rb"\x03.[\x01-\x0c][\x01-\x1f]": ("the attributes of a shapefile", "Give its .shp"),
    rb".{257}ustar": ("a tar archive", f"{_UNPACK}, and give the folder"),
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": ("compressed by 7-Zip, RAR or zstd", _UNPACK),
}


def kind_of(raw: IO[bytes]) -> str | None:
    """Return a file's type, or None for whatever may be text, compressed or not."""
    start = raw.read(512)
    members = zipfile.ZipFile(raw).namelist() if start.startswith(b"PK\x03\x04") else []
    raw.seek(0)
    if "xl/workbook.xml" in members:
        return WORKBOOK
    if members and all(name.endswith(".npy") for name in members):
        return NPZ
    if any(name.lower().endswith(".shp") for name in members):
        return SHAPEFILE
    if {"content.xml", "[Content_Types].xml"} & set(members):
        raise InputError("it is an office document, but not xlsx. Save it as xlsx or CSV")
    return _supported_type(start)


def check_is_text(start: bytes) -> None:
    """Raise an `InputError` if a file's first bytes, once decompressed, are of another type."""
    if kind := _supported_type(start):
        raise InputError(f"it is {kind}, where text was expected. If it is compressed, unpack it")
    for signature, (kind, remedy) in _UNSUPPORTED.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"it is {kind}, which is not read as a table. {remedy}")


def _supported_type(start: bytes) -> str | None:
    return next(
        (kind for signature, kind in _SUPPORTED.items() if re.match(signature, start, re.DOTALL)),
        None,
    )
