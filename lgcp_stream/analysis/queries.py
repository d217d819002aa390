"""Time series at a place and totals in a region. Answers from maps stay lazy."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr

from lgcp_stream.analysis.grids.coarsening import rescale_coarsened
from lgcp_stream.analysis.grids.geometry import CELL_AREA_ATTRIBUTE, ResultsGrid, grid_of
from lgcp_stream.analysis.grids.projections import SPACE
from lgcp_stream.analysis.grids.shares import RegionCells, cells_in_region, locate_cell
from lgcp_stream.analysis.opening import prepare_results, with_time_axis
from lgcp_stream.errors import InputError, InputWarning

TOTALLED = ("counts", "exposure", "intensity")
MEAN_INTENSITY_ATTRS = {"long_name": "mean intensity, weighted by exposure", "units": "km-2 h-1"}
_TOTAL_ATTRS = {
    "counts": {"long_name": "flashes observed", "units": "1"},
    "exposure": {"long_name": "area times the time observed", "units": "km2 h"},
    "expected": {"long_name": "flashes expected in a whole hour", "units": "1"},
    "area": {"long_name": "area on the grid", "units": "km2"},
    "intensity": MEAN_INTENSITY_ATTRS,
}


def series_at(results: xr.Dataset, lat: float, lon: float) -> xr.Dataset:
    """Return every map's value in the cell that holds a place, given in degrees.

    The values are NaN in hours when a grid that follows a sector is elsewhere.
    """
    results = with_time_axis(prepare_results(results))
    lat = _read_degrees("lat", lat)
    lon = _read_degrees("lon", lon)
    if abs(lat) > 90:
        raise InputError(f"lat is {lat:g}. Give the latitude first, between -90 and 90.")
    grid = grid_of(results)
    names = [name for name, values in results.data_vars.items() if set(SPACE) <= set(values.dims)]
    if not names:
        raise InputError("These results have no maps. Give a Dataset from open_results.")
    maps = results[names].drop_vars(["lat", "lon"], errors="ignore")

    rows, columns = locate_cell(grid, lat, lon)
    is_inside = (rows >= 0) & (columns >= 0)
    if not is_inside.any():
        raise InputError(_off_grid_message(grid, lat, lon))
    if len(grid.centres) == 1:
        series = maps.isel(y=rows[0], x=columns[0], drop=True)
    else:
        index = grid.centre_index.variable
        series = maps.isel(y=index.copy(data=rows[index]), x=index.copy(data=columns[index]))
        series = series.drop_vars(SPACE).where(index.copy(data=is_inside[index]) & (index >= 0))
    series = series.assign_coords(lat=lat, lon=lon)
    return _drop_grid_mapping(series).assign_attrs({CELL_AREA_ATTRIBUTE: grid.cell_area})


def total_in(results: xr.Dataset, region: Any = None) -> xr.Dataset:
    """Return hourly totals in a region, or in the whole store. Cells count by their share inside.

    `region` is (west, south, east, north), corners as (lon, lat), WKT, GeoJSON, a file of one, or
    a shapely polygon. The result has the observed `counts`, the `exposure`, the mean `intensity`,
    the `expected` flashes in a whole hour, and the `area` of the region that the store holds.
    `intensity` and `expected` are NaN in an hour when a tile that the region touches has failed.
    """
    results = with_time_axis(prepare_results(results, *TOTALLED))
    grid = grid_of(results)
    for name in TOTALLED:
        if not set(SPACE) <= set(results[name].dims):
            raise InputError(f"The {name} of these results is not a map. Give it as opened.")
    cells = cells_in_region(rescale_coarsened(results, grid), region, *TOTALLED)
    maps = cells.maps
    intensity = maps["intensity"].astype(float)
    is_observed = maps["exposure"] > 0
    is_complete = is_fitted_throughout(cells)

    exposure = _weighted_sum(maps["exposure"], cells.count_share)
    fitted_counts = _weighted_sum(intensity * maps["exposure"], cells.count_share)
    cells_covered = _weighted_sum(intensity.notnull() | is_observed, cells.area_share)
    # A missing hour has no maps to say which cells are covered.
    cells_covered = cells_covered.where(exposure.notnull(), cells.area_share.sum(SPACE))
    totals = xr.Dataset(
        {
            "counts": _weighted_sum(maps["counts"], cells.count_share),
            "exposure": exposure,
            "expected": _weighted_sum(intensity, cells.area_share).where(is_complete)
            * grid.cell_area,
            "area": cells_covered * grid.cell_area,
            "intensity": fitted_counts / exposure.where(is_complete & (exposure > 0)),
        }
    )
    for name, attrs in _TOTAL_ATTRS.items():
        totals[name].attrs = dict(attrs)
    notes = _reshaping_notes(results, cells)
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    if notes:
        totals.attrs["note"] = " ".join(notes)
    # A sum over all hours is one row, as a single hour is.
    return _drop_grid_mapping(totals if totals.dims else totals.expand_dims("time"))


def is_fitted_throughout(cells: RegionCells) -> xr.DataArray:
    """Return for each hour whether every observed cell of a region has an intensity."""
    is_blank = cells.maps["intensity"].isnull() & (cells.maps["exposure"] > 0)
    return ~(is_blank & (cells.area_share > 0)).any(SPACE)


def _weighted_sum(values: xr.DataArray, weights: xr.DataArray) -> xr.DataArray:
    """Sum over the cells with a weight. The sum is NaN if none of them has a value."""
    return (values * weights.where(weights > 0)).sum(SPACE, min_count=1)


def _reshaping_notes(results: xr.Dataset, cells: RegionCells) -> list[str]:
    """Say which totals are not what their names promise, because of how the maps were reshaped."""
    notes = []
    if "coverage" in results and (results["coverage"] > 1.001).any():
        notes.append(
            "These results were summed over time, so `expected` and `intensity` are sums of hourly "
            "values. For a mean intensity, use daily(total_in(results))."
        )
    if cells.grid.coarsening > 1 and not cells.count_share.equals(cells.area_share):
        notes.append(
            "Coarsened cells straddle the edge of the store's region, so `expected` and "
            "`intensity` are rough there. For exact totals, use total_in before coarsening."
        )
    return notes


def _read_degrees(name: str, value: Any) -> float:
    if np.iterable(value) and not isinstance(value, str):
        raise InputError(
            f"{name} is a {type(value).__name__}, and series_at takes one place. "
            "Call it for each place, with a number for lat and one for lon."
        )
    try:
        degrees = float(value)
    except (TypeError, ValueError):
        degrees = math.nan
    if not abs(degrees) <= 720:
        raise InputError(
            f"{name} is {value!r}. Give a number of degrees, with west and south negative."
        )
    return degrees


def _off_grid_message(grid: ResultsGrid, lat: float, lon: float) -> str:
    place = f"Latitude {lat:g}, longitude {lon:g}"
    if grid.is_subsampled:
        return (
            f"{place} is in none of these cells, which skip rows or columns. Give the whole grid."
        )
    return (
        f"{place} is off the grid in all these hours. Check the signs: west and south are negative."
    )


def _drop_grid_mapping(series: xr.Dataset) -> xr.Dataset:
    series = series.drop_vars("crs", errors="ignore").copy()
    for variable in series.data_vars.values():
        variable.attrs.pop("grid_mapping", None)
    return series
