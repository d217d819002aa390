"""The probability of at least one flash, in each cell or in a region."""

from typing import Any

import numpy as np
import xarray as xr

from lgcp_stream.analysis.footprints import SPACE, cut_to
from lgcp_stream.analysis.opening import cell_metres, check_hours, check_results, with_time_axis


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


def _is_fitted_throughout(results: xr.Dataset, shares: xr.DataArray) -> xr.DataArray:
    blank = results["intensity"].isnull() & (results["exposure"] > 0)
    return ~(blank & (shares > 0)).any(SPACE)


def _hourly(results: xr.Dataset) -> xr.Dataset:
    check_results(results, "x", "y", "centre_lat", "centre_lon")
    check_hours(results["time"].size)
    return with_time_axis(results)
