"""Cases to train on: most cells near storms, and a few that stand for all the quiet ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.nowcast.covariates import value_and_local_mean
from lgcp_stream.nowcast.network import TrainingSet
from lgcp_stream.nowcast.predictors import PREDICTOR_NAMES, Predictors

_NEARNESS = PREDICTOR_NAMES.index("recent_area ahead 16")


def sample_cases(
    known: Predictors,
    flashes: Floats,
    rng: np.random.Generator,
    covariates: Sequence[Floats] = (),
    quiet_share: float = 0.0,
) -> TrainingSet:
    """`flashes` are the next hour's, NaN where unknown. Covariates add two predictors each."""
    others = [value_and_local_mean(x, known.cell_km).reshape(2, *x.shape) for x in covariates]
    parts = []
    for cells, predictors in known.blocks():
        later = flashes[cells].ravel()
        share = np.clip(0.3 * np.exp(predictors[_NEARNESS]) + quiet_share + (later > 0), 0, 1)
        kept = (rng.random(len(share)) < share) & np.isfinite(later)
        rows = [predictors, *(x[:, *cells].reshape(2, -1) for x in others)]
        parts.append(
            TrainingSet(np.vstack([x[:, kept] for x in rows]), later[kept], 1 / share[kept])
        )
    return TrainingSet.concatenate(parts)


def upweight_near_storms(cases: TrainingSet) -> TrainingSet:
    """With more weight near storms, where the chances are large and errors in them matter.

    The weight depends on the predictors alone, so it does not bias the chances.
    """
    near = np.minimum(np.exp(cases.predictors[_NEARNESS]), 1)
    return replace(cases, weights=cases.weights * np.sqrt(near))
