"""Where a place or a region lies on each hour's grid, which may move."""

from functools import lru_cache
from typing import Any

import numpy as np
import shapely
import xarray as xr

from lgcp_stream.analysis.opening import cell_metres, grid_centres
from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.errors import InputError
from lgcp_stream.grid import equal_area
from lgcp_stream.regions import Region, cell_shares, projected, read_region, within

SPACE = ("y", "x")


def cells_holding(results: xr.Dataset, lat: float, lon: float) -> tuple[Indices, Indices]:
    """The row and column in each hour; -1 where the grid is elsewhere."""
    if not abs(lat) <= 90:
        raise InputError(f"lat is {lat}. Give the latitude first, between -90 and 90.")
    (centres, which), reach = grid_centres(results), cell_metres(results) / 2
    east, north = np.reshape([equal_area(*centre)(lon, lat) for centre in centres], (-1, 2)).T
    rows, columns = (
        np.r_[results.indexes[dim].get_indexer(at, "nearest", tolerance=reach), -1][which]
        for dim, at in (("y", north), ("x", east))
    )
    return rows, columns


def cut_to(results: xr.Dataset, given: Any, *names: str) -> tuple[xr.Dataset, xr.DataArray]:
    """Some variables about a region, and each cell's share in it. With no region, all are 1.

    A grid that moves is left whole, and its shares come lazily for each hour.
    """
    x, y, width = results["x"].to_numpy(), results["y"].to_numpy(), cell_metres(results)
    maps = results[list(names)].drop_vars(["lat", "lon"], errors="ignore")
    if given is None:
        return maps, xr.DataArray(np.ones((len(y), len(x))), dims=SPACE)
    region, (centres, which) = read_region(given, geographic=True), grid_centres(results)
    reach = float(np.hypot(abs(x).max(), abs(y).max())) + width
    grid = tuple(x), tuple(y), width, reach

    def shares_about(place: int) -> Floats:
        shares = np.zeros((len(y), len(x)))
        if place < len(centres):
            window, within_window = _shares_about(region, *centres[place], *grid)
            shares[window] = within_window
        return shares

    if not any(shares_about(place).any() for place in range(len(centres))):
        raise InputError("The region is off the grid. Give longitude first; west is negative.")
    if len(centres) == 1:
        (rows, columns), shares = _shares_about(region, *centres[0], *grid)
        return maps.isel(y=rows, x=columns), xr.DataArray(shares, dims=SPACE)
    return maps, xr.apply_ufunc(
        shares_about,
        xr.DataArray(which, dims="time").chunk(24),
        output_core_dims=[SPACE],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"y": len(y), "x": len(x)}},
    )


@lru_cache(maxsize=32)
def _shares_about(
    region: Region, lat: float, lon: float, x: Any, y: Any, width: float, reach: float
) -> tuple[tuple[slice, slice], Floats]:
    """The rows and columns that the region may reach, and the shares of their cells."""
    # Only what lies near the grid is projected, since the far side of the Earth cannot be.
    degrees = reach / 105_000
    across = (
        180
        if abs(lat) + degrees >= 90
        else min(180, degrees / np.cos(np.radians(abs(lat) + degrees)))
    )
    near = shapely.box(lon - across, max(lat - degrees, -90), lon + across, min(lat + degrees, 90))
    on_grid = projected(within(region, near), equal_area(lat, lon))
    west, south, east, north = on_grid.bounds
    rows, columns = (
        _between(y, south - width, north + width),
        _between(x, west - width, east + width),
    )
    return (rows, columns), cell_shares(on_grid, np.array(x[columns]), np.array(y[rows]), width)


def _between(axis: Any, low: float, high: float) -> slice:
    inside = np.flatnonzero((low < np.array(axis)) & (np.array(axis) < high))
    return slice(int(inside[0]), int(inside[-1]) + 1) if len(inside) else slice(0, 0)
