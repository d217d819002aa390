"""A map's projection, and the part of its grid that holds a region."""

from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import pyproj
import shapely
import xarray as xr

from lgcp_stream.errors import InputError
from lgcp_stream.extent import DISK, box_of
from lgcp_stream.regions import projected, read_region, within

Maps = TypeVar("Maps", xr.Dataset, xr.DataArray)


class OffGridError(InputError):
    pass


def projection_of(maps: xr.Dataset | xr.DataArray) -> pyproj.Proj | None:
    """That of x and y, if the grid mapping names one."""
    names = maps.variables if isinstance(maps, xr.Dataset) else maps.coords
    return _projection(maps["crs"].attrs.get("crs_wkt")) if "crs" in names else None


@lru_cache(maxsize=16)
def _projection(wkt: str | None) -> pyproj.Proj | None:
    return pyproj.Proj(wkt) if wkt and pyproj.CRS(wkt).is_projected else None


def zoomed(maps: Maps, region: Any) -> Maps:
    """The rectangle of cells about a region, given as to `total_in` or a backfill."""
    name = region.lower() if isinstance(region, str) else None
    if region is None or name == DISK:
        return maps
    if name == "conus":
        region = box_of(name)
    shape, projection = read_region(region, geographic=True), projection_of(maps)
    if projection is None:
        raise InputError(
            "These maps have no one place on the Earth, so a region cannot be cut from them. "
            "If they follow a sector, select one hour."
        )
    x, y = maps["x"].to_numpy(), maps["y"].to_numpy()
    half = max(abs(np.diff(axis)).max(initial=1) for axis in (x, y)) / 2
    lon, _ = projection(x.mean(), y.mean(), inverse=True)
    # The far side of the Earth cannot be projected.
    shape = projected(within(shape, shapely.box(lon - 170, -90, lon + 170, 90)), projection)
    shape &= shapely.box(x.min() - half, y.min() - half, x.max() + half, y.max() + half)
    if not shape.area:
        raise OffGridError("The region is off the grid. Give longitude first; west is negative.")
    cuts, (west, south, east, north) = {}, shape.bounds
    for dim, axis, low, high in (("x", x, west, east), ("y", y, south, north)):
        # A cell more on each side, so that the least region still makes a map.
        inside = np.flatnonzero((axis > low - 3 * half) & (axis < high + 3 * half))
        cuts[dim] = slice(inside[0], inside[-1] + 1)
    return maps.isel(cuts)
