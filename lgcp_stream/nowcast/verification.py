"""Verification of a store's forecasts against the flashes that followed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from lgcp_stream.analysis.grids.geometry import read_axis, stored_cell_size
from lgcp_stream.analysis.opening import cell_metres, prepare_results
from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.grid import equal_area
from lgcp_stream.nowcast.scores import BinnedScores, best_calibrated, persistence_forecasts

MIN_COVERAGE = 0.95  # of an hour that is to show which cells had a flash
_CELLS_PER_BATCH = 6_000_000


@dataclass(frozen=True)
class Verification:
    """What `verify_forecasts` found."""

    scores: pd.DataFrame  # a row for the forecast, and one for persistence
    reliability: pd.DataFrame  # of the forecast, in ten bins of probability
    hours: int
    cases: int  # cells times hours

    def __repr__(self) -> str:
        tables = (
            table.to_string(float_format="{:.3g}".format)
            for table in (self.scores, self.reliability)
        )
        return "\n\n".join([f"Forecasts of {self.hours:,} hour(s), {self.cases:,} cases", *tables])


def verify_forecasts(results: xr.Dataset) -> Verification:
    """Score each hour's forecast against the flashes of the hour after it, beside persistence.

    A forecast counts if `results` hold that next hour too, and 95% of it was observed. Persistence
    is the last hour's counts, with the smoothing and calibration that suit these very hours best.

    The result's `scores` are the Brier score, the share by which it is below that of the base rate
    and of persistence, the area under the precision-recall curve, and the critical success index at
    its best threshold. Its `reliability` says how often a flash followed each bin of probability.
    """
    if "counts" in getattr(results, "variables", ()) and "forecast_probability" not in results:
        raise InputError("These results have no forecasts. Make a store without --no-forecast.")
    results = prepare_results(results, "counts", "forecast_probability", "coverage", hourly=True)
    for dim in ("y", "x"):
        read_axis(results, dim)
    if cell_metres(results) > 1.001 * (stored_cell_size(results) or np.inf):
        raise InputError("These results were coarsened, and forecasts hold for the store's cells.")
    forecast = BinnedScores()
    baselines = list[BinnedScores]()
    hours = 0
    for hour, next_counts in verification_pairs(results, ["counts", "forecast_probability"]):
        probabilities = hour["forecast_probability"].to_numpy()
        known = np.isfinite(probabilities + next_counts)
        if known.any():
            occurred = next_counts[known] > 0
            hours += 1
            forecast += BinnedScores.from_forecasts(probabilities[known], occurred)
            smoothed = persistence_forecasts(hour["counts"].to_numpy(), cell_metres(results) / 1e3)
            new = [BinnedScores.from_forecasts(values[known], occurred) for values in smoothed]
            baselines = [a + b for a, b in zip(baselines, new, strict=True)] if baselines else new
    if not hours:
        raise InputError(
            "No forecast in these results is followed by a well observed hour. "
            "Give two or more consecutive hours."
        )
    baseline = best_calibrated(baselines)
    scores = {"forecast": forecast.scores(baseline), "persistence": baseline.scores(baseline)}
    return Verification(pd.DataFrame(scores).T, forecast.reliability(), hours, forecast.cases)


def verification_pairs(
    results: xr.Dataset, names: list[str]
) -> Iterator[tuple[xr.Dataset, Floats]]:
    """Yield the variables `names` of each hour, with the next hour's counts if well observed."""
    results = results if results.indexes["time"].is_monotonic_increasing else results.sortby("time")
    verifiable = (_next_hour_positions(results) >= 0)[:-1] & (
        results["coverage"].to_numpy()[1:] >= MIN_COVERAGE
    )
    batch_size = min(96, 1 + _CELLS_PER_BATCH // (results.sizes["y"] * results.sizes["x"]))
    for first in range(0, len(verifiable), batch_size):
        positions = first + np.flatnonzero(verifiable[first : first + batch_size])
        if len(positions):
            # A store reads a slice faster than a list.
            batch = slice(positions[0], positions[-1] + 2)
            hours = results[list({*names, "counts"})].isel(time=batch).compute()
            for position in positions.tolist():
                hour = hours.isel(time=position - batch.start)
                counts = hours["counts"].isel(time=position - batch.start + 1).to_numpy()
                yield hour, _regrid_nearest(counts, results, position + 1, position)


def next_hour_counts(results: xr.Dataset, position: int) -> Floats:
    """Return the next hour's counts on the grid of the hour at `position`; NaN if unknown."""
    following = _next_hour_positions(results)[position]
    if following < 0:
        return np.full((results.sizes["y"], results.sizes["x"]), np.nan)
    return _regrid_nearest(
        results["counts"].isel(time=following).to_numpy(), results, following, position
    )


def _next_hour_positions(results: xr.Dataset) -> np.ndarray:
    times = results.indexes["time"]
    return times.get_indexer(times + pd.Timedelta(hours=1))


def _regrid_nearest(counts: Floats, results: xr.Dataset, source: int, target: int) -> Floats:
    """Regrid counts from one hour's grid to another's, since a followed sector moves."""
    if "centre_lat" not in results:
        return counts
    centres = np.c_[results["centre_lat"], results["centre_lon"]][[source, target]]
    if (centres[0] == centres[1]).all() or np.isnan(centres).any():
        return counts
    lon, lat = equal_area(*centres[1])(*np.meshgrid(results["x"], results["y"]), inverse=True)
    x, y = equal_area(*centres[0])(lon, lat)
    row, column = (
        results.indexes[name].get_indexer(
            metres.ravel(), "nearest", tolerance=cell_metres(results) / 2
        )
        for name, metres in (("y", y), ("x", x))
    )
    return np.where((row >= 0) & (column >= 0), counts[row, column], np.nan).reshape(counts.shape)
