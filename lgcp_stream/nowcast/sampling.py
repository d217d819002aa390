"""Cases to train on: most cells near storms, and a few that stand for all the quiet ones."""

import numpy as np

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.nowcast.lattice import Singles
from lgcp_stream.nowcast.network import Cases
from lgcp_stream.nowcast.predictors import NAMES

_NEARNESS = NAMES.index("recent_area ahead 16")


def sample_cases(
    predictors: Singles, flashes: Floats, rng: np.random.Generator, share: float = 1.0
) -> tuple[Cases, Indices]:
    """And their cells. `flashes` are the next hour's, NaN where it was not observed."""
    near = np.exp(predictors[_NEARNESS])
    kept = share * np.where(flashes > 0, 0.6, np.clip(0.3 * near, 0, 0.6))
    cells = np.flatnonzero((rng.random(len(kept)) < kept) & np.isfinite(flashes))
    return Cases(predictors[:, cells], flashes[cells], 1 / kept[cells]), cells


def emphasised(cases: Cases) -> Cases:
    """With more weight near storms, where the chances are large and errors in them matter.

    The weight depends on the predictors alone, so it does not bias the chances.
    """
    near = np.minimum(np.exp(cases.predictors[_NEARNESS]), 1)
    return Cases(cases.predictors, cases.flashes, cases.weights * np.sqrt(near))
