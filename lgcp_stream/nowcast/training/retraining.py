"""Retraining of the forecast model on a store's own hours."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from lgcp_stream.analysis.opening import cell_metres, covariates_in
from lgcp_stream.errors import InputError
from lgcp_stream.hours import format_hour
from lgcp_stream.nowcast.counts import explain_low_coverage
from lgcp_stream.nowcast.covariates import mask_future_covariates
from lgcp_stream.nowcast.model import load_model
from lgcp_stream.nowcast.network import TrainingSet
from lgcp_stream.nowcast.predictors import Predictors
from lgcp_stream.nowcast.training.sampling import sample_cases
from lgcp_stream.nowcast.training.selection import ModelSelection, select_model
from lgcp_stream.nowcast.verification import verification_pairs

_FOLDS = 3
_MIN_HOURS = 3
_MIN_POSITIVES = 200  # cells with a flash, summed over the hours
_MAX_CASES = 400_000
_QUIET_CASES = 100_000


def retrain(results: xr.Dataset) -> tuple[ModelSelection, str]:
    """Retrain on `open_results(store, ten_minutes=True)`.

    Return the selected model, and words that say what cross-validation held out.
    """
    if "ten_minute_counts" not in results:
        raise InputError(
            "The store has no ten-minute counts, since it was made with --no-forecast or in "
            "format 1 or 2. Backfill a new --store."
        )
    cell_km = cell_metres(results) / 1e3
    covariates = covariates_in(results)
    by_hour = _sample_by_hour(results, cell_km, covariates)
    positives = pd.Series({time: x.weights[x.flashes > 0].sum() for time, x in by_hour.items()})
    if (positives > 0).sum() < _MIN_HOURS or positives.sum() < _MIN_POSITIVES:
        raise InputError(
            f"Too little to train on: {(positives > 0).sum()} well observed hour(s) with flashes "
            f"follow another, with {positives.sum():,.0f} cells with a flash "
            f"in all. {_MIN_HOURS} hours "
            f"and {_MIN_POSITIVES} cells are the least, and weeks are better. Backfill more hours."
        )
    folds, held_out = _assign_folds(positives)
    simulated = " simulated" if results["simulated"].any() else ""
    trained_on = (
        f"{len(positives):,}{simulated} hours from {format_hour(positives.index[0])} to "
        f"{format_hour(positives.index[-1])}, starting from the shipped model"
    )
    start = replace(load_model(None), trained_on=trained_on, cell_km=(cell_km, cell_km))
    case_folds = np.repeat(folds, [len(cases.flashes) for cases in by_hour.values()])
    cases = TrainingSet.concatenate(list(by_hour.values()))
    return select_model(start, cases, case_folds, covariates), held_out


def _sample_by_hour(
    results: xr.Dataset, cell_km: float, names: list[str]
) -> dict[pd.Timestamp, TrainingSet]:
    """Sample each hour's cases. Whenever they grow too many, all hours are thinned alike."""
    rng = np.random.default_rng(0)
    share = 1.0
    total = 0
    by_hour: dict[pd.Timestamp, TrainingSet] = {}
    wanted = ["ten_minute_counts", "ten_minute_coverage", "counts", "imagery", *names]
    for hour, next_counts in verification_pairs(results, wanted):
        coverage = hour["ten_minute_coverage"].to_numpy()
        if explain_low_coverage(coverage):
            continue
        predictors = Predictors.from_counts(hour["ten_minute_counts"].to_numpy(), coverage, cell_km)
        maps = mask_future_covariates(
            {x: hour[x].to_numpy() for x in names}, hour["imagery"].item()
        )
        next_counts = np.where(np.isnan(hour["counts"]), np.nan, next_counts)
        quiet_share = _QUIET_CASES / results["counts"].size
        cases = sample_cases(
            predictors, next_counts, rng, list(maps.values()), quiet_share
        ).subsample(share, rng)
        by_hour[pd.Timestamp(hour["time"].item())] = cases
        total += len(cases.flashes)
        if total > _MAX_CASES:
            by_hour = {time: cases.subsample(0.7, rng) for time, cases in by_hour.items()}
            share = 0.7 * share
            total = sum(len(cases.flashes) for cases in by_hour.values())
    return by_hour


def _assign_folds(positives: pd.Series) -> tuple[np.ndarray, str]:
    """Assign hours to cross-validation folds, and describe the folds.

    Folds hold whole days, since a storm's hours are alike, or runs of hours if few days have
    storms.
    """
    by_day = positives.groupby(positives.index.floor("D")).sum()
    if (by_day > 0).sum() >= _FOLDS and by_day.max() < 0.8 * by_day.sum():
        day_folds = by_day.rank(method="first").astype(int) % _FOLDS
        return day_folds[positives.index.floor("D")].to_numpy(), "held-out days"
    stormy = (positives > 0).to_numpy()
    runs = np.maximum(stormy.cumsum() - 1, 0) * _FOLDS // stormy.sum()
    return runs, "held-out runs of hours (too few days have storms, so the scores may flatter)"
