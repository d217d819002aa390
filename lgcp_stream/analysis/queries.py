"""Questions to a store that plain xarray makes awkward. Answers from maps stay lazy."""

from typing import Any

import numpy as np
import xarray as xr

from lgcp_stream.analysis.footprints import SPACE, cells_holding, cut_to
from lgcp_stream.analysis.group_sums import group_sums
from lgcp_stream.analysis.opening import (
    cell_metres,
    check_hours,
    check_results,
    follows_sector,
    with_time_axis,
)
from lgcp_stream.errors import InputError
from lgcp_stream.tables.hints import zone_of

_PER_AREA = {"long_name": "mean intensity, weighed by exposure", "units": "km-2 h-1"}


def series_at(results: xr.Dataset, lat: float, lon: float) -> xr.Dataset:
    """Every map's value in the cell that holds a place. NaN in hours whose grid is elsewhere."""
    results = _hourly(results)
    rows, columns = cells_holding(results, lat, lon)
    inside = (rows >= 0) & (columns >= 0)
    if not inside.any():
        raise InputError(
            f"Latitude {lat:g}, longitude {lon:g} is off the grid in all these hours. "
            "Check the signs: west and south are negative."
        )
    names = [name for name, grid in results.data_vars.items() if set(SPACE) <= set(grid.dims)]
    maps = results[names].drop_vars(["lat", "lon", "crs"], errors="ignore")
    if np.ptp(rows[inside]) == np.ptp(columns[inside]) == 0:
        cells = maps.isel(y=rows[inside][0], x=columns[inside][0], drop=True)
    else:
        cells = maps.isel(y=xr.Variable("time", rows), x=xr.Variable("time", columns)).drop_vars(
            SPACE
        )
    series = cells.where(xr.Variable("time", inside)).assign_coords(lat=lat, lon=lon)
    return _without_mapping(series)


def total_in(results: xr.Dataset, region: Any = None) -> xr.Dataset:
    """Hourly totals in a region, or on the whole grid. Cells count by their share inside it.

    `region` is (west, south, east, north), corners as (lon, lat), WKT, GeoJSON, a file of one, or
    a shapely polygon. The result has the observed `counts`, the `exposure`, their mean `intensity`,
    the `expected` flashes in a whole hour, and the `area` of the region that the store holds.
    `intensity` and `expected` are NaN in an hour when a tile that the region touches has failed.
    """
    check_results(results, "counts", "exposure", "intensity")
    results, shares = cut_to(_hourly(results), region, "counts", "exposure", "intensity")
    cell_area = (cell_metres(results) / 1e3) ** 2

    def summed(maps: Any) -> xr.DataArray:
        return (maps * shares.where(shares > 0)).sum(SPACE, min_count=1).drop_attrs()

    intensity, exposure = results["intensity"].astype(float), summed(results["exposure"])
    is_whole = _is_fitted_throughout(results, shares)
    covered = summed(intensity.notnull() | (results["exposure"] > 0))  # not beyond a --region
    totals = {
        "counts": (summed(results["counts"]), "flashes observed", "1"),
        "exposure": (exposure, "area times the time observed", "km2 h"),
        "expected": (
            summed(intensity).where(is_whole) * cell_area,
            "flashes expected in a whole hour",
            "1",
        ),
        "area": (
            covered.where(exposure.notnull(), shares.sum(SPACE)) * cell_area,
            "area on the grid",
            "km2",
        ),
    }
    dataset = xr.Dataset(
        {n: x.assign_attrs(long_name=m, units=u) for n, (x, m, u) in totals.items()}
    )
    mean = summed(intensity * results["exposure"]) / exposure.where(is_whole & (exposure > 0))
    return _without_mapping(dataset.assign(intensity=mean.assign_attrs(_PER_AREA)))


def flash_probability(results: xr.Dataset, region: Any = None) -> xr.DataArray:
    """The chance of at least one flash in an hour like this one, for each cell or in a region.

    A cell's uncertain intensity is taken as gamma, with the stored mean and mean logarithm. In a
    region, observed cells are taken as independent, which overstates a middling chance somewhat.
    Unobserved ones share their gamma with those within half a range.
    `results` may also come from `series_at`.
    """
    check_results(results, "intensity", "log_intensity")
    if region is not None:
        check_results(results, "exposure", "range")
        names = "intensity", "log_intensity", "exposure", "range"
        is_one_hour = "time" not in results.dims
        results, shares = cut_to(_hourly(results), region, *names)
        results = results.isel(time=0) if is_one_hour else results
    mean, cell_area = results["intensity"].astype(float), (cell_metres(results) / 1e3) ** 2
    gap = (np.log(mean.clip(min=1e-300)) - results["log_intensity"]).clip(min=1e-9)
    # One over the gamma's shape, within 1.5%, by inverting log(shape) - digamma(shape) = gap.
    spread = 12 * gap / (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap))
    if region is None:
        log_none = -np.log1p(spread * mean * cell_area) / spread
    else:
        unseen = results["exposure"] == 0
        # Tiles have no results for unobserved cells, so there the range does not matter.
        reach = xr.DataArray(0) if "tile" in results.dims else results["range"].fillna(0)
        sharing = np.pi * (reach / 2) ** 2 / cell_area
        sharing = sharing.clip(max=shares.where(unseen).sum(SPACE)).clip(min=1)
        spread = spread * sharing.where(unseen, 1)
        expected = mean * cell_area * shares.where(shares > 0)
        log_none = (-np.log1p(spread * expected) / spread).sum(SPACE, min_count=1)
        log_none = log_none.where(_is_fitted_throughout(results, shares))
    chance = (-np.expm1(log_none)).drop_attrs(deep=False).rename("flash_probability")
    return chance.assign_attrs(long_name="probability of at least one flash", units="1")


def daily(results: xr.Dataset, timezone: str = "UTC") -> xr.Dataset:
    """For each `day`: `counts`, `exposure`, the `hours` seen, and `intensity` weighed by exposure.

    `results` are maps, or come from `series_at` or `total_in`. The maps of a store that follows a
    sector do not line up, so they are summed over the grid first.
    """
    return _summary(results, "day", lambda times: times.normalize(), timezone)


def diurnal(results: xr.Dataset, timezone: str = "UTC") -> xr.Dataset:
    """As `daily`, for each `hour` of the day."""
    return _summary(results, "hour", lambda times: times.hour, timezone)


def _summary(results: xr.Dataset, dim: str, key_of: Any, timezone: str) -> xr.Dataset:
    check_results(results, "counts", "exposure", "intensity", "time")
    results = with_time_axis(results)
    check_hours(results.sizes["time"])
    if follows_sector(results) and set(SPACE) <= set(results.dims):
        results = total_in(results)
    local = results.indexes["time"].tz_localize("UTC").tz_convert(zone_of(timezone))
    sums = group_sums(results, key_of(local.tz_localize(None)).to_numpy(), dim)
    sums["hours"] = sums["hours"].astype(int).assign_attrs(long_name="hours seen")
    for name, more in (("counts", {}), ("exposure", {}), ("intensity", _PER_AREA)):
        sums[name].attrs = results[name].attrs | more
    return sums.assign_attrs(timezone=timezone)


def _is_fitted_throughout(results: xr.Dataset, shares: xr.DataArray) -> xr.DataArray:
    blank = results["intensity"].isnull() & (results["exposure"] > 0)
    return ~(blank & (shares > 0)).any(SPACE)


def _hourly(results: xr.Dataset) -> xr.Dataset:
    check_results(results, "x", "y", "centre_lat", "centre_lon")
    check_hours(results["time"].size)
    return with_time_axis(results)


def _without_mapping(series: xr.Dataset) -> xr.Dataset:
    for variable in series.data_vars.values():
        variable.attrs = {k: v for k, v in variable.attrs.items() if k != "grid_mapping"}
    return series.drop_vars("crs", errors="ignore")
