"""The probability of at least one flash, in each cell or in a region."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import digamma, polygamma

from lgcp_stream.analysis.grids.geometry import cell_area_of, stored_cell_size
from lgcp_stream.analysis.grids.projections import SPACE
from lgcp_stream.analysis.grids.shares import cells_in_region
from lgcp_stream.analysis.opening import is_reduced_over_time, prepare_results, with_time_axis
from lgcp_stream.analysis.queries import is_fitted_throughout
from lgcp_stream.errors import InputError

# An hour with no flash is stored as a constant rate under Jeffreys' prior, a gamma of shape 1/2.
# Real hours are far more often quiet than that prior says. The shape is also the ratio of hours
# with one flash to hours with none (Robbins, 1956), which is about 0.05 on real lightning.
_STORED_SHAPE = 0.5
_QUIET_SHAPE = 0.05
_MAPS = ("intensity", "log_intensity")


def flash_probability(results: xr.Dataset, region: Any = None) -> xr.DataArray:
    """Return the probability of at least one flash in another hour with the same intensity.

    It is for each cell, or for anywhere in a `region`, which is given as to `total_in`. `results`
    may also come from `series_at`. A cell's uncertain intensity is taken as gamma, with the stored
    mean and mean logarithm. Cells with no flash vary together within half a range.
    """
    results = prepare_results(results, *_MAPS)
    cell_area = cell_area_of(results)
    _check_as_fitted(results, cell_area)
    if region is None:
        mean, dispersion, _ = _gamma_counts(results, cell_area)
        log_none: Any = -np.log1p(dispersion * mean) / dispersion
    else:
        log_none = _log_none_in(results, region, cell_area)
    probability = (-np.expm1(log_none)).drop_attrs(deep=False).rename("flash_probability")
    if region is not None:
        probability.attrs["comment"] = (
            "On real hours, a region's probabilities under 0.3 ran high, by a factor of 2 to 4."
        )
    return probability.assign_attrs(long_name="probability of at least one flash", units="1")


def _check_as_fitted(results: xr.Dataset, cell_area: float) -> None:
    """Refuse sums and means of maps, whose logarithms no longer describe their uncertainty."""
    stored = stored_cell_size(results)
    if is_reduced_over_time(results) or (stored and abs(1e6 * cell_area / stored**2 - 1) > 1e-3):
        raise InputError(
            "These results were summed, averaged or coarsened, and a probability needs the fitted "
            "hours and cells. Ask first, with a region for a larger area, and combine afterwards."
        )


def _gamma_counts(
    maps: xr.Dataset, cell_area: float
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Return each cell's expected count, one over its gamma shape, and if its hour was quiet."""
    intensity = maps["intensity"].astype(float)
    log_gap = (np.log(intensity.clip(min=1e-300)) - maps["log_intensity"]).clip(min=1e-9)
    # This inverts log(shape) - digamma(shape) = log_gap, to within 1.5%.
    dispersion = 12 * log_gap / (3 - log_gap + np.sqrt((log_gap - 3) ** 2 + 24 * log_gap))

    # A series has no total of flashes, so a quiet hour is known by the posterior that it stores.
    is_quiet = abs(log_gap - (np.log(_STORED_SHAPE) - digamma(_STORED_SHAPE))) < 0.005
    if "log_intensity_sd" in maps:
        quiet_sd = np.sqrt(polygamma(1, _STORED_SHAPE))
        is_quiet = is_quiet & (abs(maps["log_intensity_sd"] - quiet_sd) < 0.002)
    mean = intensity * cell_area * xr.where(is_quiet, _QUIET_SHAPE / _STORED_SHAPE, 1)
    return mean, dispersion.where(~is_quiet, 1 / _QUIET_SHAPE), is_quiet


def _log_none_in(results: xr.Dataset, region: Any, cell_area: float) -> xr.DataArray:
    """Return the log probability of no flash in a region."""
    is_one_hour = "time" not in results.dims
    results = with_time_axis(prepare_results(results, "counts", "exposure", "range"))
    names = [*_MAPS, "counts", "exposure", *{"log_intensity_sd"} & set(results)]
    cells = cells_in_region(results, region, *names)
    mean, dispersion, is_quiet = _gamma_counts(cells.maps, cell_area)

    # n cells that vary together act as one, or as n independent ones of n times the dispersion.
    is_empty = ~(cells.maps["counts"] > 0)
    field_range = results["range"]
    if "tile" in field_range.dims:
        field_range = field_range.min("tile")
    correlated_cells = np.pi * (field_range.fillna(0) / 2) ** 2 / cell_area
    empty_cells = cells.area_share.where(is_empty & mean.notnull()).sum(SPACE)
    together = xr.where(is_quiet, empty_cells, np.minimum(correlated_cells, empty_cells))
    dispersion = dispersion * together.clip(min=1).where(is_empty, 1)

    mean = mean * cells.area_share.where(cells.area_share > 0)
    log_none = (-np.log1p(dispersion * mean) / dispersion).sum(SPACE, min_count=1)
    log_none = log_none.where(is_fitted_throughout(cells))
    return log_none.isel(time=0) if is_one_hour and "time" in log_none.dims else log_none
