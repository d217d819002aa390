"""The coefficients' covariance, with two things that EP's Gaussian holds fixed.

One is the cells' variances, which move with beta and so move the sites. The other is theta. On real
lightning the two add a quarter to a smooth covariate's standard error, and double the intercept's.
"""

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.inference.expectation_propagation import variance_sensitivity
from lgcp_stream.model.inference.gaussian import Approximation, Gaussian
from lgcp_stream.model.inference.ridge import RidgeProfile

# The sd of a log standard error. Beyond it, what holds at the mode says little of the tails.
_MAX_LOG_ERROR_SD = 0.55
# A standard error of log v that magnifies the lag of EP's last factor to over 1% of beta's.
_LARGE_LOG_VARIANCE_SE = 0.3


def beta_covariance(posterior: Approximation, ridge: RidgeProfile | None = None) -> Floats:
    """Return the coefficients' covariance from an EP posterior, whose factor may be overwritten.

    Without a `ridge`, theta is taken as known.
    """
    gaussian = posterior.gaussian
    variances = posterior.gaussian.variances
    response, curvature = variance_sensitivity(posterior)
    error = ridge.covariance[0, 0] ** 0.5 if ridge else 0.0
    if error > _LARGE_LOG_VARIANCE_SE:
        gaussian = gaussian.updated(curvature)
    covariance = gaussian.beta_covariance + _variance_correction(
        gaussian, response / variances**0.5
    )
    if ridge is None:
        return covariance
    # Over theta, the mean of the covariance plus the covariance of the mean.
    log_error_sd = np.clip(ridge.error_slopes * error, -_MAX_LOG_ERROR_SD, _MAX_LOG_ERROR_SD)
    widening = np.exp(log_error_sd**2 + log_error_sd * ridge.skewness / 2)
    # Where the sites know more of a cell than Laplace's curvature does, its variance moves less.
    moves = ridge.variance_slopes * variances / ridge.variances
    shift = _derivative_along_ridge(ridge, gaussian, posterior.latent.qz, response * moves) * error
    return covariance * np.outer(widening, widening) + np.outer(shift, shift)


def _variance_correction(gaussian: Gaussian, response_per_sd: Floats) -> Floats:
    """Return what the cells' variances add to the covariance, by linear response.

    A posterior's covariance is the derivative of its mean under a tilt of the prior. The variances
    add 2 w'(S o S) w to it, where S = inv(H), o multiplies entry by entry, and w = Cov(beta) U'
    response / Var(eta). A Gaussian in two dimensions has twice the volume of its square, so S o S
    is taken as sd S sd / 2.
    """
    rows = gaussian.beta_covariance @ gaussian.residual_design * response_per_sd
    rows = gaussian.problem.field.to_nodes(rows)
    added = rows @ np.transpose([gaussian.factor.solve(row).z for row in rows])
    return (added + added.T) / 2


def _derivative_along_ridge(
    ridge: RidgeProfile, gaussian: Gaussian, qz: Floats, of_residuals: Floats
) -> Floats:
    """Return the derivative of beta's mean in log v, through K and through the variances."""
    dk_qz = ridge.covariance[0] / ridge.covariance[0, 0] @ gaussian.prior.derivatives_times(qz)
    gradient = gaussian.residual_design @ of_residuals - gaussian.smoothed_design.qz @ dk_qz
    return gaussian.beta_covariance @ gradient
