"""The forecast for every cell of a grid."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter

from lgcp_stream.arrays import Floats
from lgcp_stream.nowcast.lattice import Singles
from lgcp_stream.nowcast.network import OUTPUTS, chance_and_count
from lgcp_stream.nowcast.predictors import Predictors
from lgcp_stream.nowcast.trained import Model

_BLOCK = 128  # cells a side that are done at once, within the processor's cache
_NEARBY_KM = 16


def forecast_maps(
    model: Model, known: Predictors, rows: range, columns: range, covariates: Mapping[str, Floats]
) -> tuple[Singles, Singles]:
    """The chance of a flash in the next hour and the expected rate, in km-2 h-1.

    They are for these rows and columns of the counts, on which the covariates lie too.
    """
    outputs = np.empty((OUTPUTS, len(rows), len(columns)), np.float32)
    if len(known.lit.step):
        for y, x in product(_blocks(rows), _blocks(columns)):
            block = outputs[:, y, x]
            block[:] = model.from_flashes(known.at(rows[y], columns[x])).reshape(block.shape)
    else:  # every cell is alike
        outputs[:] = model.from_flashes(known.at(rows[:1], columns[:1]))[..., None]
    if model.with_covariates and covariates:
        own = [
            here_and_nearby(np.clip(covariates[name], *limits), known.cell_km)
            for name, limits in model.limits.items()
        ]
        corrected = model.with_covariates(np.vstack([outputs.reshape(OUTPUTS, -1), *own]))
        np.copyto(
            outputs,
            corrected.reshape(outputs.shape),
            where=np.isfinite(corrected).reshape(outputs.shape),
        )
    chance, count = chance_and_count(outputs)
    return chance, count / np.float32(known.cell_km**2)


def here_and_nearby(covariate: Floats, cell_km: float) -> Singles:
    """A covariate's two predictors, shaped (2, cells)."""
    known = np.isfinite(covariate)
    total, weight = (
        gaussian_filter(values, _NEARBY_KM / cell_km, mode="constant", output=np.float32)
        for values in (np.where(known, covariate, 0), known.astype(np.float32))
    )
    nearby = total / np.where(known, weight, np.nan)
    return np.array([covariate, nearby], np.float32).reshape(2, -1)


def _blocks(cells: range) -> list[slice]:
    return [slice(first, first + _BLOCK) for first in range(0, len(cells), _BLOCK)]
