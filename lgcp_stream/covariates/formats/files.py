"""Tell a file's kind from its first bytes, and open it."""

import bz2
import gzip
import re
import warnings
import zlib
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

import numpy as np
import xarray as xr

from lgcp_stream.covariates.formats.bands import from_tiff
from lgcp_stream.covariates.formats.datasets import from_dataset
from lgcp_stream.covariates.formats.grib import from_grib
from lgcp_stream.covariates.formats.tables import from_table, read_table
from lgcp_stream.covariates.layers import Catalogue, Layer, MosaicLayer
from lgcp_stream.covariates.provenance import Origin
from lgcp_stream.errors import InputError

_HEAD = 1024
_SIGNATURES = {
    "GeoTIFF": rb"II[*+]\x00|MM\x00[*+]",
    "NetCDF": rb"CDF[\x01\x02\x05]|\x89HDF",
    "an Esri ASCII grid": rb"(?i)\s*ncols\s+\d+\s+nrows",
    "GRIB": rb"(?s).*GRIB...[\x01\x02]",  # a bulletin has a heading first
}
_SUFFIXES = {"NetCDF": r"\.(nc4?|cdf|netcdf)", "GRIB": r"\.gri?b[12]?", "GeoTIFF": r"\.tiff?"}
_GDAL_OPTIONS = {
    "GRIB": {"driver": "GRIB", "USE_IDX": "NO"},
    "GeoTIFF": {"driver": "GTiff"},
    "an Esri ASCII grid": {"driver": "AAIGrid"},
}
_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}
_MAX_UNPACKED = 10**9  # bytes; an archive is unpacked again for every hour
_UNREADABLE = (OSError, ValueError, KeyError, RuntimeError, EOFError, BadZipFile, zlib.error)


def is_zarr(path: Path) -> bool:
    """Return whether a path is a Zarr group."""
    return any((path / name).exists() for name in ("zarr.json", ".zgroup", ".zmetadata"))


def open_catalogue(origin: Origin, path: Path, asked: str, stack: ExitStack) -> Catalogue:
    """List a file's layers. `asked` names the variable that is wanted, and `stack` will close the
    file.
    """
    kind = ""
    try:
        if members := _unpack(path, stack):
            return _merge_catalogues(
                origin, [_open_by_type(origin, m, _file_type(m), asked, stack) for m in members]
            )
        kind = _file_type(path)
        return _open_by_type(origin, path, kind, asked, stack)
    except InputError:
        raise
    except _UNREADABLE as error:
        cause = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise InputError(
            f"Cannot read {path}{kind and f' as {kind}'}: {cause}. "
            "Give a whole NetCDF, GRIB, Zarr or GeoTIFF file, or a table."
        ) from None


def _type_by_signature(file: IO[bytes]) -> str | None:
    head = file.read(_HEAD)
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, head)), None)


def _file_type(path: Path) -> str:
    if path.is_dir():
        return "Zarr"
    named = (kind for kind, end in _SUFFIXES.items() if re.fullmatch(end, path.suffix.lower()))
    with path.open("rb") as file:
        return _type_by_signature(file) or next(named, "a table")


def _unpack(path: Path, stack: ExitStack) -> list[Path]:
    """Unpack the grids in a compressed file. Compressed tables are left to their own reader."""
    if path.is_dir():
        return []
    with path.open("rb") as file:
        mark = file.read(3)
    members = []
    if mark == b"PK\x03":
        archive = stack.enter_context(ZipFile(path))
        members = [stack.enter_context(archive.open(name)) for name in archive.namelist()]
    elif mark in _DECOMPRESSORS:
        members = [stack.enter_context(_DECOMPRESSORS[mark](path))]
    copies = []
    bytes_left = _MAX_UNPACKED
    for member in filter(_type_by_signature, members):
        member.seek(0)
        copies.append(Path(stack.enter_context(TemporaryDirectory())) / path.stem)
        with copies[-1].open("wb") as copy:
            while block := member.read(2**20):
                bytes_left = bytes_left - copy.write(block)
                if bytes_left < 0:
                    raise InputError(f"{path} holds over 1 GB. Unpack it, and give what it holds.")
    return copies


def _merge_catalogues(origin: Origin, catalogues: list[Catalogue]) -> Catalogue:
    def joined(name: str) -> Layer:
        parts = [catalogue[name]() for catalogue in catalogues if name in catalogue]
        return parts[0] if len(parts) == 1 else MosaicLayer(origin, parts)

    return {name: partial(joined, name) for catalogue in catalogues for name in catalogue}


def _open_by_type(origin: Origin, path: Path, kind: str, asked: str, stack: ExitStack) -> Catalogue:
    if kind == "a table":
        return from_table(origin, read_table(path), asked)
    if kind in ("NetCDF", "Zarr"):
        return {
            name + group.rstrip("/").replace("/", "@"): layer
            for group, dataset in _open_groups(path, kind, stack).items()
            for name, layer in from_dataset(origin, dataset, asked).items()
        }
    import rasterio

    # GDAL would turn GRIB's kelvin into Celsius, and trust an index that lies beside the file.
    stack.enter_context(rasterio.Env(GRIB_NORMALIZE_UNITS="NO"))

    with warnings.catch_warnings(action="ignore"):  # of no position, which is checked later
        file = stack.enter_context(rasterio.open(path, **_GDAL_OPTIONS[kind]))
    return from_grib(origin, file) if kind == "GRIB" else from_tiff(origin, file, asked)


def _open_groups(path: Path, kind: str, stack: ExitStack) -> dict[str, xr.Dataset]:
    engine = "zarr" if kind == "Zarr" else "netcdf4"
    with warnings.catch_warnings(action="ignore"):  # of unconsolidated metadata and double fills
        groups = xr.open_groups(path, engine=engine, decode_times=False, decode_timedelta=False)
    for dataset in groups.values():
        stack.enter_context(dataset)
    # The library reads the lost end of a classic file as zeros.
    if kind == "NetCDF" and _is_classic(path):
        stored = (
            v.size * np.dtype(v.encoding["dtype"]).itemsize for v in groups["/"].variables.values()
        )
        if sum(stored) > path.stat().st_size:
            raise EOFError("it is cut short")
    return groups


def _is_classic(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(3) == b"CDF"
