"""Minimum-contrast estimates of the covariance (Diggle and Gratton, 1984), from Ripley's K."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.model.classical.poisson_regression import poisson_regression
from lgcp_stream.model.classical.ripley_k import Lags
from lgcp_stream.model.fields.covariance import Covariance, Matern, PowerExponential, QuasiMatern
from lgcp_stream.model.fields.hyperprior import Parameters
from lgcp_stream.model.inputs.observations import Observations, check_inputs, is_constant

_POWER = 0.25  # of K, which steadies its variance
_RANGES = 6


def minimum_contrast(
    counts: ArrayLike,
    covariates: Mapping[str, ArrayLike] | None = None,
    *,
    exposure: ArrayLike = 1.0,
    covariance: Matern | PowerExponential | None = None,
) -> pd.Series:
    """Return the `variance` and `range` whose K function is nearest to that of the counts.

    The arguments are those of `fit`. K is compared out to six ranges, and at most a quarter of
    the grid's longer side.
    """
    data = check_inputs(counts, covariates, exposure)
    if data.counts.ndim != 2 or data.counts.sum() < 2:
        raise InputError("Minimum contrast needs one 2-D grid with at least two events.")
    if not isinstance(covariance, Matern | PowerExponential | None):
        raise InputError("covariance must be lgcp.Matern(...) or lgcp.PowerExponential(...).")
    parameters = Parameters(covariance or QuasiMatern(), data.counts.shape)
    return pd.Series(parameters.named(contrast_theta(data, parameters.covariance)))


def contrast_theta(data: Observations, covariance: Covariance) -> Floats:
    """Estimate theta from the pair correlation, which in this process is exp(covariance)."""
    observed = data.observed
    varying = [x[observed] for x in data.covariates.values() if not is_constant(x[observed])]
    columns = np.reshape([(x - x.mean()) / x.std() for x in varying], (-1, observed.sum()))
    beta, _ = poisson_regression(data.counts[observed], data.exposure[observed], columns)
    trend = np.zeros(observed.shape)
    trend[observed] = data.exposure[observed] * np.exp(beta[0] + beta[1:] @ columns)

    # Far beyond the range, K holds only noise, which would outweigh the lags that matter.
    max_lag = max(1, max(observed.shape) // 4)
    while True:
        lags = Lags(observed, max_lag)
        theta = _minimise_contrast(lags, lags.k_function(data.counts, trend) ** _POWER, covariance)
        enough = max(4, round(_RANGES * covariance.range_of(float(np.exp(theta[1])))))
        if max_lag <= enough:
            return theta
        max_lag = max(enough, max_lag // 2)


def _minimise_contrast(lags: Lags, observed: Floats, covariance: Covariance) -> Floats:
    down, across = lags.steps

    def contrast(theta: Floats) -> Floats:
        table = covariance.table((down.max() + 1, across.max() + 1), float(np.exp(theta[1])))
        pair_correlation = np.exp(np.minimum(np.exp(theta[0]) * table[down, across], 100))
        return lags.accumulated(pair_correlation) ** _POWER - observed

    weak = Parameters(covariance, lags.observed.shape).hyperprior()
    return np.asarray(least_squares(contrast, weak.centre, bounds=weak.bounds).x)
