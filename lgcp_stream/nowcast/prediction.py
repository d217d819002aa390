"""The forecast for every cell of a grid."""

from collections.abc import Mapping

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.nowcast.counts import crop_margin, explain_low_coverage
from lgcp_stream.nowcast.covariates import rescale, value_and_local_mean
from lgcp_stream.nowcast.model import ForecastModel, load_model
from lgcp_stream.nowcast.network import OUTPUTS, probability_and_count
from lgcp_stream.nowcast.predictors import Predictors
from lgcp_stream.nowcast.smoothing import Float32s

MAPS = ("forecast_probability", "forecast_intensity")


def forecast_maps(
    model: ForecastModel, flash_predictors: Predictors, covariates: Mapping[str, Floats]
) -> tuple[Float32s, Float32s]:
    """Return the probability of a flash in the next hour, and the expected rate in km-2 h-1."""
    outputs = np.empty((OUTPUTS, *flash_predictors.shape), np.float32)
    for cells, predictors in flash_predictors.blocks():
        block = outputs[:, *cells]
        block[:] = model.flash_network(predictors).reshape(block.shape)
    if model.covariate_network:
        flat = outputs.reshape(OUTPUTS, -1)
        covariate_predictors = [
            rescale(value_and_local_mean(covariates[name], flash_predictors.cell_km), limits)
            for name, limits in model.covariate_limits.items()
        ]
        corrected = model.covariate_network(np.vstack([flat, *covariate_predictors]))
        np.copyto(flat, corrected, where=np.isfinite(corrected))
    probability, count = probability_and_count(outputs)
    return probability, count / np.float32(flash_predictors.cell_km**2)


def forecast_hour(
    counts: Floats,
    coverage: Floats,
    covariates: Mapping[str, Floats],
    cell_km: float,
    model_text: str | None,
) -> tuple[dict[str, Floats], list[str], str]:
    """Return the forecast maps, any notes, and the model's label (empty if there is no
    forecast).
    """
    model = load_model(model_text)
    unobserved = np.isnan(crop_margin(counts[np.argmax(coverage)], cell_km))
    if reason := explain_low_coverage(coverage):
        blank = {name: np.full(unobserved.shape, np.nan) for name in MAPS}
        return blank, [f"no forecast: {reason}"], ""
    maps = forecast_maps(model, Predictors.from_counts(counts, coverage, cell_km), covariates)
    notes = [
        f"the forecast is from flashes alone in the {share:.0%} of cells that lack {name}"
        for name in model.covariate_limits
        if (share := np.isnan(covariates[name][~unobserved]).mean()) >= 0.005
    ]
    if coverage[-1] < 0.5:
        notes.append("the hour's end is missing, so the forecast's high chances run too high")
    masked = (np.where(unobserved, np.nan, values) for values in maps)
    return dict(zip(MAPS, masked, strict=True)), notes, model.label
