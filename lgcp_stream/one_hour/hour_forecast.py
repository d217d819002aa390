"""An hour's counts by ten minutes, and from them the forecast for the hour after it."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.grid import Grid
from lgcp_stream.nowcast.maps import forecast_maps
from lgcp_stream.nowcast.predictors import Predictors
from lgcp_stream.nowcast.recent import (
    count_by_step,
    coverage_by_step,
    margin_cells,
    too_little,
    without_margin,
)
from lgcp_stream.nowcast.trained import read_model
from lgcp_stream.one_hour.exposure import in_view
from lgcp_stream.one_hour.lightning import Lightning

MAPS = ("forecast_probability", "forecast_intensity")


def ten_minute_inputs(lightning: Lightning, grid: Grid, hour: datetime) -> tuple[Floats, Floats]:
    """Counts on the grid and its margin, NaN where unobserved, and each step's observed share."""
    wide = grid.widened(margin_cells(grid.cell_km))
    counts = count_by_step(wide, lightning.lat, lightning.lon, lightning.times, hour)
    coverage = coverage_by_step(lightning.observed, hour)
    counts[coverage == 0] = np.nan
    if not np.isnan(lightning.satellite_lon):
        counts[:, ~in_view(wide, lightning.satellite_lon)] = np.nan
    return counts, coverage


def forecast_hour(
    counts: Floats,
    coverage: Floats,
    covariates: Mapping[str, Floats],
    cell_km: float,
    model_text: str | None,
) -> tuple[dict[str, Floats], list[str], str]:
    """The maps on the grid, any notes, and the model's label, which is empty with no forecast."""
    model = read_model(model_text)
    unseen = np.isnan(without_margin(counts[np.argmax(coverage)], cell_km))
    if reason := too_little(coverage):
        return (
            {name: np.full(unseen.shape, np.nan) for name in MAPS},
            [f"no forecast: {reason}"],
            "",
        )
    maps = forecast_maps(model, Predictors.of(counts, coverage, cell_km), covariates)
    notes = [
        f"the forecast is from flashes alone in the {share:.0%} of cells that lack {name}"
        for name in model.limits
        if (share := np.isnan(covariates[name][~unseen]).mean()) >= 0.005
    ]
    if coverage[-1] < 0.5:
        notes.append("the hour's end is missing, so the forecast's high chances run too high")
    masked = (np.where(unseen, np.nan, values) for values in maps)
    return dict(zip(MAPS, masked, strict=True)), notes, model.label
