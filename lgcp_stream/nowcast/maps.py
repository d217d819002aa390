"""The forecast for every cell of a grid."""

from collections.abc import Mapping

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.nowcast.covariates import here_and_nearby, scaled
from lgcp_stream.nowcast.lattice import Singles
from lgcp_stream.nowcast.network import OUTPUTS, chance_and_count
from lgcp_stream.nowcast.predictors import Predictors
from lgcp_stream.nowcast.trained import Model


def forecast_maps(
    model: Model, known: Predictors, covariates: Mapping[str, Floats]
) -> tuple[Singles, Singles]:
    """The chance of a flash in the next hour and the expected rate, in km-2 h-1."""
    outputs = np.empty((OUTPUTS, *known.shape), np.float32)
    for cells, predictors in known.blocks():
        block = outputs[:, *cells]
        block[:] = model.from_flashes(predictors).reshape(block.shape)
    if model.with_covariates:
        flat = outputs.reshape(OUTPUTS, -1)
        own = [
            scaled(here_and_nearby(covariates[name], known.cell_km), limits)
            for name, limits in model.limits.items()
        ]
        corrected = model.with_covariates(np.vstack([flat, *own]))
        np.copyto(flat, corrected, where=np.isfinite(corrected))
    chance, count = chance_and_count(outputs)
    return chance, count / np.float32(known.cell_km**2)
