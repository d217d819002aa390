"""Importance sampling of training cases: most cells near storms, and few of the quiet ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.nowcast.covariates import value_and_local_mean
from lgcp_stream.nowcast.network import TrainingSet
from lgcp_stream.nowcast.predictors import PREDICTOR_NAMES, Predictors

_STORM_PROXIMITY = PREDICTOR_NAMES.index("recent_area ahead 16")


def sample_cases(
    flash_predictors: Predictors,
    flashes: Floats,
    rng: np.random.Generator,
    covariates: Sequence[Floats] = (),
    quiet_share: float = 0.0,
) -> TrainingSet:
    """Sample cells, and weight each by the inverse of its inclusion probability.

    `flashes` are the next hour's counts, NaN where unknown. Each covariate adds two predictors.
    """
    covariate_predictors = [
        value_and_local_mean(x, flash_predictors.cell_km).reshape(2, *x.shape) for x in covariates
    ]
    parts = []
    for cells, predictors in flash_predictors.blocks():
        next_counts = flashes[cells].ravel()
        inclusion_probability = np.clip(
            0.3 * np.exp(predictors[_STORM_PROXIMITY]) + quiet_share + (next_counts > 0), 0, 1
        )
        kept = (rng.random(len(inclusion_probability)) < inclusion_probability) & np.isfinite(
            next_counts
        )
        rows = [predictors, *(x[:, *cells].reshape(2, -1) for x in covariate_predictors)]
        parts.append(
            TrainingSet(
                np.vstack([x[:, kept] for x in rows]),
                next_counts[kept],
                1 / inclusion_probability[kept],
            )
        )
    return TrainingSet.concatenate(parts)


def upweight_near_storms(cases: TrainingSet) -> TrainingSet:
    """Give more weight to cases near storms, where probabilities are large and errors matter.

    The weight depends on the predictors alone, so it does not bias the probabilities.
    """
    near = np.minimum(np.exp(cases.predictors[_STORM_PROXIMITY]), 1)
    return replace(cases, weights=cases.weights * np.sqrt(near))
