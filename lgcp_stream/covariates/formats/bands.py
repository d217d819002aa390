"""Layers from the bands of GeoTIFF and GRIB files, which GDAL reads."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyproj

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.covariates.layers import Catalogue, Raster
from lgcp_stream.covariates.projections import DEGREES
from lgcp_stream.covariates.provenance import Origin
from lgcp_stream.covariates.timing import Times, as_times
from lgcp_stream.errors import InputError

_STRIP_ROWS = 256  # read at once, so that a fine raster is never held whole


def from_tiff(origin: Origin, file: Any, asked: str) -> Catalogue:
    """List a raster's layers. Bands that are described by times are one, unless a band is asked
    for.
    """
    names = [text or str(band) for band, text in enumerate(file.descriptions, 1)]
    times = as_times(names)
    if file.count > 1 and asked not in names and not np.isnat(times).any():
        return {asked: partial(raster_from_bands, origin, file, file.indexes, times, file.units[0])}
    return {
        name if names.count(name) == 1 else f"{name}@{band}": partial(
            raster_from_bands, origin, file, [band], None, file.units[band - 1]
        )
        for band, name in enumerate(names, 1)
    }


def raster_from_bands(
    origin: Origin, file: Any, bands: Sequence[int], times: Times | None, units: str | None
) -> Raster:
    """Return some bands as a layer, with one band for each of the `times`."""
    transform = file.transform
    is_north_up = not (transform.b or transform.d or transform.is_degenerate)
    if transform.is_identity or not is_north_up or min(file.shape) < 2:
        raise InputError(
            f"{origin} is tilted, tiny, or has no rows and columns with a position. "
            "Regrid it to latitude and longitude."
        )

    def read_band(band: int, rows: Indices, columns: Indices) -> Floats:
        values = np.empty((len(rows), len(columns)))
        left = columns.min()
        for strip in np.unique(rows // _STRIP_ROWS):
            inside = rows // _STRIP_ROWS == strip
            top = rows[inside].min()
            window = (top, rows[inside].max() + 1), (left, columns.max() + 1)
            part = file.read(band, window=window, masked=True)
            values[inside] = (
                part[np.ix_(rows[inside] - top, columns - left)].astype(float).filled(np.nan)
            )
        return values * file.scales[band - 1] + file.offsets[band - 1]

    return Raster(
        origin,
        transform.c + transform.a * (np.arange(file.width) + 0.5),
        transform.f + transform.e * (np.arange(file.height) + 0.5),
        _crs_of(file),
        lambda steps, *nodes: np.stack([read_band(bands[step], *nodes) for step in steps]),
        times,
        units,
        class_names={} if file.colorinterp[bands[0] - 1].name == "palette" else None,
    )


def _crs_of(file: Any) -> pyproj.CRS | None:
    """Return a file's system.

    An Esri ASCII grid with no .prj is in degrees if its bounds allow it.
    """
    if file.crs:
        return pyproj.CRS(file.crs.to_wkt())
    fits_degrees = (np.abs(file.bounds) <= [361, 91, 361, 91]).all()
    return DEGREES if file.driver == "AAIGrid" and fits_degrees else None
