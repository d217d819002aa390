"""Read the projection of maps from their CF grid mapping, or from a sector's hourly centres."""

from functools import lru_cache

import numpy as np
import pyproj
import xarray as xr

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError

Maps = xr.Dataset | xr.DataArray

SPACE = ("y", "x")
GRID_MAPPING_NAMES = ("crs", "spatial_ref")  # the store's name, and rioxarray's
LOST_PROJECTION = (
    "These maps have lost their projection, which is kept in the attributes of `crs` "
    "(xarray.where drops them). Put it back with .assign_coords(crs=results.crs)."
)


def crs_of(maps: Maps) -> pyproj.CRS | None:
    """Return the coordinate reference system of x and y, or None if the maps state none."""
    for name in GRID_MAPPING_NAMES:
        attrs = maps[name].attrs if has_variable(maps, name) else {}
        if "crs_wkt" in attrs:
            return _parse_wkt(attrs["crs_wkt"])
        if "grid_mapping_name" in attrs:
            return pyproj.CRS.from_cf(attrs)
    return None


def projection_of(maps: Maps) -> pyproj.Proj | None:
    """Return the projection of x and y, or None if the grid mapping names none."""
    crs = crs_of(maps)
    return _projection(crs) if crs is not None and crs.is_projected else None


def has_lost_projection(maps: Maps) -> bool:
    """Return whether maps show that they had a grid mapping, and now state none."""
    if crs_of(maps) is not None or not set(SPACE) <= set(maps.dims):
        return False
    arrays = maps.data_vars.values() if isinstance(maps, xr.Dataset) else [maps]
    names_one = any(array.attrs.get("grid_mapping") == "crs" for array in arrays)
    return names_one or has_variable(maps, "crs") or "settings" in maps.attrs


def has_moving_origin(maps: Maps) -> bool:
    """Return whether x and y are metres from the centre of a sector, which `crs` cannot state."""
    crs = crs_of(maps)
    if crs is None or not crs.is_geographic:
        return False
    # Maps that the user has reprojected to degrees have a geographic `crs` too.
    if not has_variable(maps, "x"):
        return True
    return not str(maps["x"].attrs.get("units")).startswith("degree")


def grid_centres(maps: Maps) -> tuple[Floats, xr.DataArray]:
    """Return the distinct projection centres as (lat, lon), and each hour's index among them."""
    if has_moving_origin(maps):
        return _sector_centres(maps)
    if crs_of(maps) is None:
        raise InputError(LOST_PROJECTION)
    mapping = maps["crs"].attrs if has_variable(maps, "crs") else {}
    if mapping.get("grid_mapping_name") != "lambert_azimuthal_equal_area":
        raise InputError(
            "These maps are no longer in the store's equal-area projection. "
            "Ask first, and reproject afterwards."
        )
    centre = [mapping["latitude_of_projection_origin"], mapping["longitude_of_projection_origin"]]
    return np.array([centre], dtype=float), xr.DataArray(0)


def _sector_centres(maps: Maps) -> tuple[Floats, xr.DataArray]:
    if not (has_variable(maps, "centre_lat") and has_variable(maps, "centre_lon")):
        raise InputError(
            "These maps follow a sector, and have no centre_lat and centre_lon to place them. "
            "Give the whole Dataset from open_results, and select variables afterwards."
        )
    # A reduction over time drops the hourly positions and notes, and adds up the centres.
    if not (has_variable(maps, "lat") or has_variable(maps, "note")):
        raise InputError(
            "These maps follow a sector, so they have no one place once hours are combined. "
            "Ask first, and sum or average over time afterwards."
        )
    lat = maps["centre_lat"]
    lon = maps["centre_lon"]
    spread_over = [dim for dim in SPACE if dim in lat.dims]  # by `where`
    lat = lat.max(spread_over).compute()
    lon = lon.max(spread_over).compute()

    positions = np.column_stack([lat.to_numpy().ravel(), lon.to_numpy().ravel()])
    known = np.isfinite(positions).all(axis=1)
    centres, inverse = np.unique(positions[known], axis=0, return_inverse=True)
    index = np.full(len(positions), -1)
    index[known] = inverse.ravel()
    return centres, xr.DataArray(index.reshape(lat.shape), dims=lat.dims)


def has_variable(maps: Maps, name: str) -> bool:
    """Return whether a Dataset has a variable, or a DataArray a coordinate, of this name."""
    return name in (maps.variables if isinstance(maps, xr.Dataset) else maps.coords)


@lru_cache(maxsize=16)
def _parse_wkt(wkt: str) -> pyproj.CRS:
    return pyproj.CRS(wkt)


@lru_cache(maxsize=16)
def _projection(crs: pyproj.CRS) -> pyproj.Proj:
    return pyproj.Proj(crs)
