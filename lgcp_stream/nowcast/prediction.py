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
    model: ForecastModel, known: Predictors, covariates: Mapping[str, Floats]
) -> tuple[Float32s, Float32s]:
    """The chance of a flash in the next hour and the expected rate, in km-2 h-1."""
    outputs = np.empty((OUTPUTS, *known.shape), np.float32)
    for cells, predictors in known.blocks():
        block = outputs[:, *cells]
        block[:] = model.flash_network(predictors).reshape(block.shape)
    if model.covariate_network:
        flat = outputs.reshape(OUTPUTS, -1)
        own = [
            rescale(value_and_local_mean(covariates[name], known.cell_km), limits)
            for name, limits in model.covariate_limits.items()
        ]
        corrected = model.covariate_network(np.vstack([flat, *own]))
        np.copyto(flat, corrected, where=np.isfinite(corrected))
    chance, count = probability_and_count(outputs)
    return chance, count / np.float32(known.cell_km**2)


def forecast_hour(
    counts: Floats,
    coverage: Floats,
    covariates: Mapping[str, Floats],
    cell_km: float,
    model_text: str | None,
) -> tuple[dict[str, Floats], list[str], str]:
    """The maps on the grid, any notes, and the model's label, which is empty with no forecast."""
    model = load_model(model_text)
    unseen = np.isnan(crop_margin(counts[np.argmax(coverage)], cell_km))
    if reason := explain_low_coverage(coverage):
        return (
            {name: np.full(unseen.shape, np.nan) for name in MAPS},
            [f"no forecast: {reason}"],
            "",
        )
    maps = forecast_maps(model, Predictors.from_counts(counts, coverage, cell_km), covariates)
    notes = [
        f"the forecast is from flashes alone in the {share:.0%} of cells that lack {name}"
        for name in model.covariate_limits
        if (share := np.isnan(covariates[name][~unseen]).mean()) >= 0.005
    ]
    if coverage[-1] < 0.5:
        notes.append("the hour's end is missing, so the forecast's high chances run too high")
    masked = (np.where(unseen, np.nan, values) for values in maps)
    return dict(zip(MAPS, masked, strict=True)), notes, model.label
