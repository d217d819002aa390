"""Poisson regression without a field, and the covariate selection that rests on it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import gammaln, logsumexp, softmax

from lgcp_stream.arrays import Floats
from lgcp_stream.model.inputs.observations import check_inputs, is_constant


def rank_covariates(
    counts: ArrayLike, candidates: Mapping[str, ArrayLike], *, exposure: ArrayLike = 1.0
) -> pd.Series:
    """Return the log likelihood of a Poisson regression on each candidate alone, the best first.

    Gelsinger et al. (2023) choose among summaries of the cloud-top temperature in this way.
    """
    data = check_inputs(counts, candidates, exposure)
    y = data.counts[data.observed]
    effort = data.exposure[data.observed]
    likelihoods = {}
    for name, grid in data.covariates.items():
        x = grid[data.observed]
        columns = np.empty((0, len(x))) if is_constant(x) else (x[None] - x.mean()) / x.std()
        likelihoods[name] = poisson_regression(y, effort, columns)[1] if y.any() else 0.0
    return pd.Series(likelihoods, name="log_likelihood", dtype=float).sort_values(ascending=False)


def poisson_regression(
    counts: Floats, exposure: Floats, covariates: Floats
) -> tuple[Floats, float]:
    """Return the coefficients, intercept first, and the log likelihood, for standardised rows."""
    total = counts.sum()
    offset = np.log(exposure)
    observed_mean = covariates @ counts / counts.sum()

    # With the intercept profiled out, the likelihood is multinomial and cannot overflow.
    def loss(slopes: Floats) -> tuple[float, Floats]:
        trend = offset + slopes @ covariates
        gradient = covariates @ softmax(trend) - observed_mean
        return logsumexp(trend) - slopes @ observed_mean, gradient

    slopes = np.zeros(len(covariates))
    if len(slopes):
        slopes = minimize(loss, slopes, jac=True, method="BFGS", options={"gtol": 1e-8}).x
    trend = offset + slopes @ covariates
    intercept = np.log(total) - logsumexp(trend)
    return np.r_[intercept, slopes], float(
        counts @ (intercept + trend) - total - gammaln(counts + 1).sum()
    )
